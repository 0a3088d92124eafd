// The three kinds of problem from C++, each checked against a closed form.
//
//     c++ -std=c++17 tour.cpp $(pkg-config --cflags --libs dasyflexa)
#include <dasyflexa.hpp>

#include <cmath>
#include <iostream>

namespace dfx = dasyflexa;

namespace {

void expect(const char *what, double found, double exact, double tolerance) {
    std::cout << what << ": " << found << " (exactly " << exact << ")\n";
    if (!(std::abs(found - exact) <= tolerance)) throw std::logic_error(what);
}

// A multiplication table with 3 x 3 missing.
void complete_a_table() {
    const std::vector<int32_t> rows{0, 0, 0, 1, 1, 1, 2, 2}, cols{0, 1, 2, 0, 1, 2, 0, 1};
    const std::vector<float> values{1, 2, 3, 2, 4, 6, 3, 6};
    dfx::Completion solver;
    solver.set_entries(3, 3, rows, cols, values);
    solver.set_rank(1);
    solver.set_lambda(1e-4);
    solver.set_bias(false);
    solver.solve();

    const dfx::CompletionModel model = solver.model();
    expect("3 x 3", model.predict(2, 2), 9, 0.02);
    expect("the column that row 2 has not seen", model.recommend(2, 5).at(0), 2, 0);
    const int32_t first[] = {0};
    const double five[] = {5};
    expect("5 x 3, from a new row", model.fold_in(1, first, first, five).predict(0, 2), 15, 0.05);
}

// With orthogonal columns of unit variance, the LASSO shrinks each coefficient by alpha.
void follow_a_path() {
    const std::vector<double> matrix{1, 1, -1, -1, 1, -1, 1, -1}, targets{4, 2, -2, -4};
    dfx::Regression solver;
    solver.set_dense(4, 2, matrix);
    solver.set_targets(targets);
    solver.set_tolerance(1e-12);
    solver.set_path({2.0, 0.5});
    solver.solve();
    for (int32_t index = 0; index < 2; index++) {
        double alpha = 0;
        const std::vector<double> w = solver.path_model(index, &alpha).coefficients();
        expect("w[0]", w[0], 3 - alpha, 1e-5);
        expect("w[1]", w[1], std::fmax(1 - alpha, 0), 1e-5);
    }
}

// Three classes, of which the last has the two samples on the right.
void classify() {
    const std::vector<double> matrix{-1, -1, 1, 1}, classes{0, 1, 2, 2};
    dfx::Regression solver;
    solver.set_dense(4, 1, matrix);
    solver.set_targets(classes);
    solver.set_loss(DFX_LOSS_MULTINOMIAL);
    solver.set_alpha(0.05);
    solver.set_tolerance(1e-12);
    solver.solve();
    expect("the last class's probability", solver.model().probabilities(4, matrix).back(), 0.95, 1e-5);
}

// Minimises the sum of 1/2 (x_i - y_i)^2 + 1/2 (x_i - x_{i-1})^2.
void smooth_a_signal() {
    std::vector<double> y{0, 3};
    dfx::Graph solver({1, 1}, {{}, {0}});
    solver.set_evaluate([&y](int32_t i, dfx::Span<const double> x, dfx::Span<double> gradient) {
        const double misfit = x[0] - y.at(static_cast<std::size_t>(i)), jump = i > 0 ? x[0] - x[1] : 0;
        gradient[0] = misfit + jump;
        if (i > 0) gradient[1] = -jump;
        return 0.5 * (misfit * misfit + jump * jump);
    });
    solver.set_progress([](const dfx_sample &sample) { return sample.seconds < 60; });

    // The callback's own exception comes out of solve(), and the solver stays usable.
    y.pop_back();
    try {
        solver.solve();
        throw std::logic_error("the solve should have failed");
    } catch (const std::out_of_range &) {
        y.push_back(6);
    }
    expect("converged", solver.solve() == dfx::Status::converged, true, 0);
    expect("x[1]", solver.point()[1], 4, 1e-5);
}

// Finds a point from its distances to beacons, one of which is wrong. No derivative is written.
void locate_a_point() {
    const double beacons[][3] = {{0, 0, 5}, {3, 0, 4}, {0, 4, 3}, {6, 8, 5}, {9, 4, 60}};
    dfx::Graph solver;
    const int32_t point = solver.add_blocks(2, {2, 3});
    const auto misfit = [&](int32_t item, dfx::Span<const double> x, dfx::Span<double> residuals) {
        residuals[0] = std::hypot(x[0] - beacons[item][0], x[1] - beacons[item][1]) - beacons[item][2];
    };
    const int32_t first = solver.add_residuals(1, std::vector<int32_t>(5, point), 2, 1, misfit);
    solver.set_term_loss(first, 5, dfx::Robust::cauchy, 0.1);
    solver.solve();
    expect("x", solver.point()[0], 3, 1e-2);
    expect("y", solver.point()[1], 4, 1e-2);
}

} // namespace

int main() {
    try {
        complete_a_table();
        follow_a_path();
        classify();
        smooth_a_signal();
        locate_a_point();
    } catch (const std::exception &error) {
        std::cerr << "failed: " << error.what() << '\n';
        return 1;
    }
}
