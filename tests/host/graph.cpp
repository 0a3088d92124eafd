// The C++ layer's methods for problems on graphs, against closed forms.
#include <dasyflexa.hpp>

#include <atomic>
#include <cmath>

namespace dfx = dasyflexa;
using In = dfx::Span<const double>;
using Out = dfx::Span<double>;

namespace {

void expect(bool holds, const char *what) {
    if (!holds) throw std::logic_error(what);
}

void expect_point(dfx::Graph &graph, const std::vector<double> &exact, const char *what) {
    expect(graph.solve() == dfx::Status::converged, what);
    const std::vector<double> x = graph.point();
    expect(x.size() == exact.size(), what);
    for (std::size_t at = 0; at < x.size(); at++) expect(std::abs(x[at] - exact[at]) < 1e-3, what);
}

void build_terms() {
    dfx::Graph graph;
    graph.add_blocks(2, {3, -4});
    graph.fix_blocks(0, 1);
    expect(graph.add_blocks(2, std::vector<double>(6)) == 1, "blocks are numbered in order");
    graph.add_residuals(2, {1, 0}, 4, 2, [](int32_t, In x, Out residuals, Out jacobian) {
        for (std::size_t k = 0; k < 2; k++) {
            residuals[k] = x[k] - x[k + 2];
            jacobian[5 * k] = 1, jacobian[5 * k + 2] = -1;
        }
    });
    const auto distance = [](int32_t, In x) { return 0.5 * (std::pow(x[0] - 3, 2) + std::pow(x[1] + 4, 2)); };
    expect(graph.add_terms(1, {2}, 2, distance) == 1, "terms are numbered in order");
    graph.add_terms(1, {3}, 2, [&](int32_t item, In x, Out gradient) {
        gradient[0] = x[0] - 3, gradient[1] = x[1] + 4;
        return distance(item, x);
    });
    graph.set_term_information(0, 2, {4, 0, 0, 4});
    graph.set_term_weights(0, {0.25});
    graph.set_l2(1, 1, 2.5);
    graph.set_ball(2, 1, 1);
    graph.set_simplex(3, 1, 9);
    expect_point(graph, {3, -4, 1.5, -2, 0.6, -0.8, 8, 1}, "penalties and sets");

    graph.add_residuals(1, {1}, 2, 1, [](int32_t, In, Out) { throw std::out_of_range("lost"); });
    try {
        graph.solve();
        expect(false, "a term's exception comes out of solve");
    } catch (const std::out_of_range &) {
    }
}

void solve_a_quadratic() {
    dfx::Graph graph;
    graph.set_quadratic({0, 2, 4}, {0, 1, 0, 1}, {2, 1, 1, 2}, {0, 0});
    graph.set_linear({-3, 0});
    graph.set_all_bounds({-9, 0}, {9, 9});
    expect_point(graph, {1.5, 0}, "a quadratic");
}

// One agent owns both blocks of 1/2 x.Qx - 3 x_0, with the same Q.
void give_hessians() {
    dfx::Graph graph({1, 1}, {{}}, {0, 0});
    std::atomic<int> calls{0};
    const auto hessian = [&](int32_t, In, Out h) { calls++, h[0] = h[3] = 2, h[1] = h[2] = 1; };
    graph.set_evaluate([](int32_t, In x, Out gradient) {
        gradient[0] = 2 * x[0] + x[1] - 3, gradient[1] = x[0] + 2 * x[1];
        return x[0] * (x[0] + x[1] - 3) + x[1] * x[1];
    });
    graph.set_stack_size(32 << 20);
    graph.set_hessian(hessian);
    graph.set_correction(false);
    expect_point(graph, {2, -1}, "no corrections");
    expect(graph.report("corrections") == 0 && graph.warnings().size() == 1, "an ignored Hessian is reported");

    graph.set_point({0, 0});
    calls = 0;
    graph.set_surrogate(dfx::Surrogate::second_order);
    expect_point(graph, {2, -1}, "owners and Hessians");
    expect(calls > 0 && graph.warnings().empty(), "the Hessian is used");

    graph.set_point({0, 0});
    calls = 0;
    dfx::check(dfx_graph_set_hessian(graph.get(), nullptr, nullptr));
    graph.set_surrogate(dfx::Surrogate::linear);
    graph.set_correction(true);
    graph.set_term_hessian(hessian);
    expect_point(graph, {2, -1}, "a term Hessian");
    expect(calls > 0 && graph.warnings().empty(), "the term Hessian is used");
    dfx::check(dfx_graph_set_tau(graph.get(), 4));
    expect_point(graph, {2, -1}, "a fixed tau");
    expect(graph.warnings().at(0).find("tau is fixed") != std::string::npos, "an ignored term Hessian is reported");
}

} // namespace

int main() {
    build_terms();
    solve_a_quadratic();
    give_hessians();
}
