/* The library as a guest: threads, signals, floating-point state, forks and other solves. */
#include "check.h"

#include <dirent.h>
#include <fenv.h>
#include <signal.h>
#include <sys/wait.h>

/* A sum that changes when any worker is replaced, and how many workers there are. */
static long worker_ids(int *count) {
    long sum = *count = 0;
    DIR *tasks = opendir("/proc/self/task");
    for (struct dirent *task; (task = readdir(tasks));) {
        char path[300], name[32] = "";
        snprintf(path, sizeof path, "/proc/self/task/%s/comm", task->d_name);
        FILE *file = fopen(path, "r");
        if (!file) continue;
        if (fgets(name, sizeof name, file) && strstr(name, "dfx-worker")) sum += atol(task->d_name), ++*count;
        fclose(file);
    }
    closedir(tasks);
    return sum;
}

static void steps_keep_their_threads(void) {
    struct table table;
    struct chain chain = {.level = 1, .nodes = 100};
    dfx_solver *completion = table_solver(&table, 0), *lasso = lasso_solver(0);
    dfx_solver *graph = chain_solver(&chain, 2);
    OK(dfx_set_threads(completion, 2));
    OK(dfx_set_threads(lasso, 2));
    double design[8], targets[4];
    long first = 0;
    int count;
    for (int step = 1; step <= 3; step++) {
        for (int at = 0; at < TABLE_ENTRIES; at++)
            table.values[at] = step * (table.rows[at] + 1) * (table.cols[at] + 1);
        OK(dfx_completion_set_values(completion, TABLE_ENTRIES, table.values, DFX_F64));
        OK(dfx_completion_set_lambda(completion, 1e-3 * step));
        NEAR(solve_and_predict(completion, 4, 4), 25 * step, 0.2);

        const double sign = step % 2 ? 1 : -1;
        for (int at = 0; at < 8; at++) design[at] = sign * DESIGN[at], targets[at % 4] = step * TARGETS[at % 4];
        OK(dfx_regression_set_dense(lasso, 4, 2, 4, design, DFX_F64));
        OK(dfx_regression_set_targets(lasso, 4, targets, DFX_F64));
        EXPECT(lasso_gives(lasso, sign * (3 * step - 0.5), sign * (step - 0.5)));

        chain.level = step;
        OK(dfx_graph_set_evaluate(graph, evaluate_chain, &chain));
        OK(dfx_set_tolerance(graph, 1e-7 / step));
        OK(dfx_graph_set_bounds(graph, 0, chain.nodes, 1, &(double){0}, &(double){step + 1}));
        solve_chain(graph, &chain);
        EXPECT(number(graph, "tolerance") == 1e-7 / step);

        if (step == 1) first = worker_ids(&count);
        /* Two each, except that so small a LASSO runs on the calling thread. */
        EXPECT(worker_ids(&count) == first && count == 4);
    }
    OK(dfx_destroy(&completion));
    OK(dfx_destroy(&lasso));
    OK(dfx_destroy(&graph));
    /* A joined thread stays listed for a moment. */
    for (int tries = 0; worker_ids(&count) != 0; tries++) EXPECT(tries < 10000 && usleep(1000) == 0);
}

static dfx_solver *endless;
static atomic_int has_started;

static void note_start(void) { has_started = 1; }
static void on_signal(int signal) { dfx_cancel(endless); }

static void *cancel_once_started(void *by_signal) {
    while (!has_started) sched_yield();
    if (by_signal) raise(SIGUSR1);
    else OK(dfx_cancel(endless));
    return NULL;
}

static void cancelling(void) {
    struct chain chain = {.level = 0.1, .nodes = 100, .on_evaluate = note_start};
    endless = chain_solver(&chain, 2);
    OK(dfx_set_tolerance(endless, 0));
    OK(dfx_set_max_sweeps(endless, INT64_MAX));
    signal(SIGUSR1, on_signal);
    for (int by_signal = 0; by_signal < 2; by_signal++) {
        pthread_t canceller;
        has_started = 0;
        pthread_create(&canceller, NULL, cancel_once_started, by_signal ? &chain : NULL);
        EXPECT(solve(endless) == DFX_INTERRUPTED);
        pthread_join(canceller, NULL);
    }
    signal(SIGUSR1, SIG_DFL);
    OK(dfx_cancel(endless));
    EXPECT(solve(endless) == DFX_INTERRUPTED);
    OK(dfx_set_tolerance(endless, 1e-6));
    chain.level = 5;
    solve_chain(endless, &chain);
    OK(dfx_destroy(&endless));
}

static atomic_int reported;

static void *cancel_again_and_again(void *solver) {
    for (int request = 0; request < 200; request++) {
        usleep(request % 50);
        OK(dfx_cancel(solver));
        /* A request that is lost is never reported. */
        for (int tries = 0; reported <= request; tries++) EXPECT(tries < 200000 && usleep(100) == 0);
    }
    return NULL;
}

/* Most of a warm solve comes after its last look at the request. */
static void cancelling_warm_solves(void) {
    struct table table;
    struct chain chain = {.level = 1, .nodes = 20};
    dfx_solver *solvers[] = {table_solver(&table, 0), lasso_solver(0), chain_solver(&chain, 1)};
    for (int kind = 0; kind < 3; kind++) {
        pthread_t canceller;
        reported = 0;
        pthread_create(&canceller, NULL, cancel_again_and_again, solvers[kind]);
        while (reported < 200) reported += solve(solvers[kind]) == DFX_INTERRUPTED;
        pthread_join(canceller, NULL);
        EXPECT(solve(solvers[kind]) != DFX_INTERRUPTED);
        OK(dfx_destroy(&solvers[kind]));
    }
}

static void expect_default_rounding(void) { EXPECT(fegetround() == FE_TONEAREST && !fegetexcept()); }

/* As under gfortran's -ffpe-trap. The solver's own infinities must not trap, in any thread. */
static void floating_point_state(void) {
    struct table table;
    struct chain chain = {.level = 1, .nodes = 100, .on_evaluate = expect_default_rounding};
    dfx_solver *solvers[] = {table_solver(&table, 0), lasso_solver(0), chain_solver(&chain, 2)};
    fesetround(FE_UPWARD);
    feenableexcept(FE_INVALID | FE_DIVBYZERO | FE_OVERFLOW);
    const int traps = fegetexcept();
    for (int kind = 0; kind < 3; kind++) {
        feclearexcept(FE_ALL_EXCEPT);
        OK(dfx_set_threads(solvers[kind], kind == 0 ? 1 : 2));
        REFUSED(dfx_set_tolerance(solvers[kind], NAN), SETTING, "NaN");
        EXPECT(solve(solvers[kind]) == DFX_CONVERGED);
        OK(dfx_destroy(&solvers[kind]));
        EXPECT(fegetround() == FE_UPWARD && fegetexcept() == traps && !fetestexcept(FE_ALL_EXCEPT));
    }
    fesetenv(FE_DFL_ENV);
}

static void raise_flags(void) { feraiseexcept(FE_ALL_EXCEPT); }

/* A host with the default modes gets its own flags back, and no others. */
static void floating_point_flags(void) {
    struct chain chain = {.level = 1, .nodes = 10, .on_evaluate = raise_flags};
    dfx_solver *solver = chain_solver(&chain, 1);
    const int own[] = {0, FE_DIVBYZERO, FE_OVERFLOW};
    for (int at = 0; at < 3; at++) {
        feclearexcept(FE_ALL_EXCEPT);
        feraiseexcept(own[at]);
        const int before = fetestexcept(FE_ALL_EXCEPT);
        EXPECT(solve(solver) == DFX_CONVERGED && fetestexcept(FE_ALL_EXCEPT) == before);
    }
    OK(dfx_destroy(&solver));
    fesetenv(FE_DFL_ENV);
}

static void *solve_alone(void *level) {
    struct chain chain = {.level = (double)(intptr_t)level, .nodes = 2000};
    dfx_solver *solver = chain_solver(&chain, 2);
    solve_chain(solver, &chain);
    /* The message is this thread's own. */
    char words[32];
    snprintf(words, sizeof words, "threads is -%d,", (int)chain.level);
    EXPECT(dfx_set_threads(solver, -(int)chain.level) == DFX_ERROR_SETTING);
    usleep(1000);
    EXPECT(strstr(dfx_last_error(), words));
    OK(dfx_destroy(&solver));
    return NULL;
}

static void ten_at_once(void) {
    pthread_t threads[10];
    for (intptr_t at = 0; at < 10; at++) pthread_create(&threads[at], NULL, solve_alone, (void *)(at + 1));
    for (int at = 0; at < 10; at++) pthread_join(threads[at], NULL);
}

/* The parent's workers are asleep, or falling asleep, when it forks, and the child has none of them. */
static void forking(void) {
    struct table table;
    struct chain chain = {.level = 1, .nodes = 100};
    dfx_solver *graph = chain_solver(&chain, 4), *completion = table_solver(&table, 0);
    OK(dfx_set_threads(completion, 4));
    for (int round = 0, status; round < 10; round++) {
        solve(completion);
        solve_chain(graph, &chain);
        usleep(round * 500);
        const pid_t child = fork();
        for (int step = 2; child == 0 && step < 6; step++) {
            chain.level = step;
            solve_chain(graph, &chain);
            OK(dfx_completion_set_values(completion, TABLE_ENTRIES, table.values, DFX_F64));
            NEAR(solve_and_predict(completion, 4, 4), 25, 0.05);
            solve_alone((void *)1);
            usleep(2000);
        }
        if (child == 0) _exit(dfx_destroy(&graph) || dfx_destroy(&completion));
        EXPECT(waitpid(child, &status, 0) == child && status == 0);
    }
    OK(dfx_destroy(&graph));
    OK(dfx_destroy(&completion));
}

int main(void) {
    const cpu_set_t before = own_cpus();
    struct sigaction actions[32], action;
    for (int signal = 1; signal < 32; signal++) sigaction(signal, NULL, &actions[signal]);

    steps_keep_their_threads();
    cancelling();
    cancelling_warm_solves();
    floating_point_state();
    floating_point_flags();
    ten_at_once();
    forking();

    const cpu_set_t after = own_cpus();
    EXPECT(CPU_EQUAL(&before, &after));
    for (int signal = 1; signal < 32; signal++)
        EXPECT(sigaction(signal, NULL, &action) == 0 && action.sa_handler == actions[signal].sa_handler);
}
