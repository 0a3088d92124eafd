/* Solves one of the problems by PETSc's TAO, in one process. PETSc's flags choose the method. */
#include <petsctao.h>

#include "../driver.h"
#include "problems.h"

enum { MOST_ENTRIES = 32 };

/* The Hessian in compressed rows, with the place of each entry of each term, so that an assembly
 * searches for nothing. */
typedef struct {
    const Problem *problem;
    PetscInt *row_starts, *columns, *places;
    int is_assembled;
} Hessian;

INLINE int read_inputs(const Problem *p, int node, int *nodes) {
    const int inputs = 1 + p->starts[node + 1] - p->starts[node];
    nodes[0] = node;
    for (int k = 1; k < inputs; k++) nodes[k] = p->neighbours[p->starts[node] + k - 1];
    return inputs;
}

#define FOR_EACH_ENTRY(p, inputs)                                                                  \
    for (int a = 0; a < (inputs); a++)                                                             \
        for (int b = 0; b < (inputs); b++)                                                         \
            if (couples((p)->term, a, b))

static void insert_sorted(PetscInt *row, PetscInt *length, PetscInt column) {
    int at = 0;
    while (at < *length && row[at] < column) at++;
    if (at < *length && row[at] == column) return;
    if (*length == MOST_ENTRIES) abort();
    for (int k = (*length)++; k > at; k--) row[k] = row[k - 1];
    row[at] = column;
}

static Hessian find_pattern(const Problem *p) {
    Hessian h = {.problem = p};
    int nodes[MOST_INPUTS];
    h.row_starts = zeros(p->size + 1, sizeof(PetscInt));
    h.columns = zeros((size_t)p->size * MOST_ENTRIES, sizeof(PetscInt));
    h.places = zeros((size_t)p->size * MOST_INPUTS * MOST_INPUTS, sizeof(PetscInt));
    for (int node = 0; node < p->size; node++) {
        const int inputs = read_inputs(p, node, nodes);
        FOR_EACH_ENTRY(p, inputs)
        insert_sorted(h.columns + (size_t)nodes[a] * MOST_ENTRIES, h.row_starts + nodes[a] + 1, nodes[b]);
    }
    for (int row = 0; row < p->size; row++) {
        memmove(h.columns + h.row_starts[row], h.columns + (size_t)row * MOST_ENTRIES,
                h.row_starts[row + 1] * sizeof(PetscInt));
        h.row_starts[row + 1] += h.row_starts[row];
    }
    PetscInt *place = h.places;
    for (int node = 0; node < p->size; node++) {
        const int inputs = read_inputs(p, node, nodes);
        FOR_EACH_ENTRY(p, inputs) {
            for (*place = h.row_starts[nodes[a]]; h.columns[*place] != nodes[b];) ++*place;
            place++;
        }
    }
    return h;
}

INLINE void assemble(const Hessian *hessian, TermFn *term, const double *point, double *values) {
    const Problem *p = hessian->problem;
    const PetscInt *place = hessian->places;
    memset(values, 0, hessian->row_starts[p->size] * sizeof *values);
    for (int node = 0; node < p->size; node++) {
        int nodes[MOST_INPUTS];
        double x[MOST_INPUTS], g[MOST_INPUTS] = {0}, h[MOST_INPUTS * MOST_INPUTS] = {0};
        const int inputs = read_inputs(p, node, nodes);
        for (int k = 0; k < inputs; k++) x[k] = point[nodes[k]];
        term(p, node, inputs, x, g, h);
        FOR_EACH_ENTRY(p, inputs) values[*place++] += h[a * inputs + b];
    }
}

static PetscErrorCode form_hessian(Tao tao, Vec x, Mat matrix, Mat preconditioner, void *context) {
    Hessian *hessian = context;
    const double *point;
    double *values;
    (void)tao, (void)preconditioner;
    if (hessian->is_assembled && hessian->problem->term == quadratic_code) return 0;
    PetscCall(VecGetArrayRead(x, &point));
    PetscCall(MatSeqAIJGetArray(matrix, &values));
#define ASSEMBLE(name) if (hessian->problem->term == name##_code) assemble(hessian, name, point, values);
    EACH_TERM(ASSEMBLE)
    hessian->is_assembled = 1;
    PetscCall(MatSeqAIJRestoreArray(matrix, &values));
    return VecRestoreArrayRead(x, &point);
}

static PetscErrorCode form_gradient(Tao tao, Vec x, PetscReal *value, Vec g, void *problem) {
    const double *point;
    double *gradient;
    (void)tao;
    PetscCall(VecGetArrayRead(x, &point));
    PetscCall(VecGetArrayWrite(g, &gradient));
    *value = objective(problem, point, gradient);
    PetscCall(VecRestoreArrayWrite(g, &gradient));
    return VecRestoreArrayRead(x, &point);
}

static PetscErrorCode watch(Tao tao, void *race) {
    PetscInt iteration;
    PetscReal value, norm;
    PetscCall(TaoGetSolutionStatus(tao, &iteration, &value, &norm, NULL, NULL, NULL));
    return observe(race, iteration, value, norm) ? TaoSetConvergedReason(tao, TAO_CONVERGED_USER) : 0;
}

int main(int argc, char **argv) {
    if (argc < 3) {
        fprintf(stderr, "usage: %s " PROBLEM_NAMES " N " RACE_FLAGS " -tao_type METHOD\n", argv[0]);
        return 2;
    }
    PetscCall(PetscInitialize(&argc, &argv, NULL, NULL));
    Problem p = make_problem(argv[1], atoi(argv[2]));
    for (int node = 0; node < p.size; node++) p.upper[node] = fmin(p.upper[node], PETSC_INFINITY);

    Race race = start_race(argc, argv);
    Tao tao;
    Vec x, lower, upper;
    Hessian hessian;
    PetscBool is_quasi_newton;
    PetscCall(VecCreateSeqWithArray(PETSC_COMM_SELF, 1, p.size, p.start, &x));
    PetscCall(VecCreateSeqWithArray(PETSC_COMM_SELF, 1, p.size, p.lower, &lower));
    PetscCall(VecCreateSeqWithArray(PETSC_COMM_SELF, 1, p.size, p.upper, &upper));
    PetscCall(TaoCreate(PETSC_COMM_SELF, &tao));
    PetscCall(TaoSetType(tao, TAOTRON));
    PetscCall(TaoSetSolution(tao, x));
    PetscCall(TaoSetVariableBounds(tao, lower, upper));
    PetscCall(TaoSetObjectiveAndGradient(tao, NULL, form_gradient, &p));
    PetscCall(TaoSetMaximumIterations(tao, 1000000));
    PetscCall(TaoSetMaximumFunctionEvaluations(tao, PETSC_MAX_INT));
    PetscCall(TaoSetMonitor(tao, watch, &race, NULL));
    PetscCall(TaoSetFromOptions(tao));
    PetscCall(PetscObjectTypeCompareAny((PetscObject)tao, &is_quasi_newton, TAOBLMVM, TAOBQNLS, ""));
    if (!is_quasi_newton) {
        Mat matrix;
        hessian = find_pattern(&p);
        double *values = zeros(hessian.row_starts[p.size], sizeof *values);
        PetscCall(MatCreateSeqAIJWithArrays(PETSC_COMM_SELF, p.size, p.size, hessian.row_starts,
                                            hessian.columns, values, &matrix));
        PetscCall(MatSetOption(matrix, MAT_SYMMETRIC, PETSC_TRUE));
        PetscCall(TaoSetHessian(tao, matrix, matrix, form_hessian, &hessian));
    }
    PetscCall(TaoSolve(tao));
    double seconds = now() - race.started;

    if (!strcmp(argv[1], "warm")) {
        double each[WARM_SOLVES];
        PetscCall(TaoCancelMonitors(tao));
        for (int step = 0; step < WARM_SOLVES; step++) {
            change_load(&p, step);
            const double started = now();
            PetscCall(TaoSolve(tao));
            each[step] = now() - started;
        }
        seconds = median(each, WARM_SOLVES);
    }
    PetscInt iterations;
    TaoConvergedReason reason;
    PetscCall(TaoGetSolutionStatus(tao, &iterations, NULL, NULL, NULL, NULL, &reason));
    printf("objective=%.12g reached=%.6g seconds=%.6g iterations=%d status=%s\n",
           objective(&p, p.start, zeros(p.size, sizeof(double))), race.reached, seconds,
           (int)iterations, TaoConvergedReasons[reason]);
    PetscCall(TaoDestroy(&tao));
    return PetscFinalize();
}
