// Solves a pose graph by Ceres, with analytic derivatives and a sparse Cholesky factorisation.
#include <ceres/ceres.h>

#include <deque>

#include "../driver.h"
#include "poses.h"

namespace {

template <int Columns> using Rows = Eigen::Matrix<double, 3, Columns, Eigen::RowMajor>;

class Edge : public ceres::SizedCostFunction<3, 3, 3> {
public:
    Edge(const double *measured, const double *information)
        : measured_(measured), root_(Eigen::Map<const Rows<3>>(information).llt().matrixU()) {}

    bool Evaluate(const double *const *poses, double *residuals, double **jacobians) const override {
        Eigen::Vector3d error;
        Rows<6> slopes;
        edge_error(measured_, poses[0], poses[1], error.data(), jacobians ? slopes.data() : nullptr);
        Eigen::Vector3d::Map(residuals).noalias() = root_ * error;
        for (int end = 0; jacobians && end < 2; end++)
            if (jacobians[end]) Rows<3>::Map(jacobians[end]).noalias() = root_ * slopes.middleCols<3>(3 * end);
        return true;
    }

private:
    const double *measured_;
    Rows<3> root_;
};

struct Watch : ceres::IterationCallback {
    Race race;

    ceres::CallbackReturnType operator()(const ceres::IterationSummary &step) override {
        const bool stops = observe(&race, step.iteration, step.cost, step.gradient_max_norm);
        return stops ? ceres::SOLVER_TERMINATE_SUCCESSFULLY : ceres::SOLVER_CONTINUE;
    }
};

} // namespace

int main(int argc, char **argv) {
    if (argc < 3) {
        fprintf(stderr, "usage: %s FILE.g2o THREADS [--eigen] [--dogleg] [--nonmonotonic] [--radius R] " RACE_FLAGS "\n", argv[0]);
        return 2;
    }
    const PoseGraph graph = read_graph(argv[1]);

    Watch watch;
    watch.race = start_race(argc, argv);
    std::deque<Edge> edges;
    ceres::Problem::Options ownership;
    ownership.cost_function_ownership = ceres::DO_NOT_TAKE_OWNERSHIP;
    ownership.disable_all_safety_checks = true;
    ceres::Problem problem(ownership);
    for (int edge = 0; edge < graph.edges; edge++) {
        edges.emplace_back(graph.measured[edge], graph.information[edge]);
        problem.AddResidualBlock(&edges.back(), nullptr, graph.start[graph.ends[edge][0]], graph.start[graph.ends[edge][1]]);
    }
    problem.SetParameterBlockConstant(graph.start[0]);

    ceres::Solver::Options options;
    options.linear_solver_type = ceres::SPARSE_NORMAL_CHOLESKY;
    if (has_flag(argc, argv, "--eigen")) options.sparse_linear_algebra_library_type = ceres::EIGEN_SPARSE;
    if (has_flag(argc, argv, "--dogleg")) options.trust_region_strategy_type = ceres::DOGLEG;
    options.use_nonmonotonic_steps = has_flag(argc, argv, "--nonmonotonic");
    options.initial_trust_region_radius = flag_value(argc, argv, "--radius", options.initial_trust_region_radius);
    options.num_threads = atoi(argv[2]);
    options.max_num_iterations = 10000;
    options.function_tolerance = 1e-10;
    options.parameter_tolerance = 0;
    options.logging_type = ceres::SILENT;
    options.callbacks.push_back(&watch);
    ceres::Solver::Summary summary;
    ceres::Solve(options, &problem, &summary);
    const double seconds = now() - watch.race.started;

    printf("objective=%.12g reached=%.6g seconds=%.6g peak_bytes=%.0f iterations=%zu status=%s\n",
           objective(&graph, *graph.start), watch.race.reached, seconds, peak_bytes(),
           summary.iterations.size() - 1, ceres::TerminationTypeToString(summary.termination_type));
}
