/* Only rank 0 takes a model, and destroys it last. MPI's profiling interface shows each call that
 * frees a communicator, which all ranks must make together. */
#include "../host/check.h"

#include <dasyflexa_mpi.h>

static int freed;

int MPI_Comm_free(MPI_Comm *communicator) {
    freed++;
    return PMPI_Comm_free(communicator);
}

int main(int argc, char **argv) {
    int level, rank;
    MPI_Init_thread(&argc, &argv, MPI_THREAD_FUNNELED, &level);
    MPI_Comm_rank(MPI_COMM_WORLD, &rank);

    struct table table;
    dfx_solver *solvers[] = {table_solver(&table, 0), lasso_solver(0)};
    OK(dfx_set_deterministic(solvers[0], 0));
    for (int kind = 0; kind < 2; kind++) {
        dfx_model *model = NULL;
        OK(dfx_set_communicator(solvers[kind], MPI_COMM_WORLD));
        OK(dfx_set_max_sweeps(solvers[kind], 5));
        solve(solvers[kind]);
        if (rank == 0 && kind == 0) OK(dfx_completion_get_model(solvers[kind], 1, &model));
        if (rank == 0 && kind == 1) OK(dfx_regression_get_model(solvers[kind], &model));
        freed = 0;
        OK(dfx_destroy(&solvers[kind]));
        EXPECT(freed == 1);
        OK(dfx_model_destroy(&model));
        EXPECT(freed == 1);
    }
    MPI_Finalize();
}
