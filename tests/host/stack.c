/* Callbacks with large local arrays, as Fortran's often have. */
#include "check.h"

#include <sys/resource.h>

enum { MEBIBYTE = 1 << 20 };
static size_t local_bytes;
static _Thread_local int is_caller;
static atomic_int calls_on_workers;

/* From the top down, so that a stack that is too small is left through its guard page. */
static void use_stack(void) {
    if (is_caller && local_bytes > 8 * MEBIBYTE) return;
    volatile char local[local_bytes];
    for (size_t at = local_bytes; at > 0; at -= 4096) local[at - 1] = 1;
    calls_on_workers += !is_caller && local[local_bytes - 1];
}

static void solve_using(dfx_solver *solver, struct chain *chain, size_t mebibytes) {
    local_bytes = mebibytes * MEBIBYTE;
    calls_on_workers = 0;
    chain->level++;
    solve_chain(solver, chain);
    EXPECT(calls_on_workers > 0);
}

int main(void) {
    struct rlimit limit;
    EXPECT(getrlimit(RLIMIT_STACK, &limit) == 0);
    limit.rlim_cur = 16 * MEBIBYTE;
    EXPECT(setrlimit(RLIMIT_STACK, &limit) == 0);
    is_caller = 1;

    struct chain chain = {.nodes = 16, .on_evaluate = use_stack};
    dfx_solver *solver = chain_solver(&chain, 2);
    solve_using(solver, &chain, 3);
    solve_using(solver, &chain, 15);
    OK(dfx_set_stack_size(solver, 40 * MEBIBYTE));
    solve_using(solver, &chain, 39);
    /* So small a problem would otherwise stay on the calling thread. */
    OK(dfx_set_threads(solver, 1));
    solve_using(solver, &chain, 39);
    OK(dfx_set_stack_size(solver, 1));
    solve_using(solver, &chain, 1);
    REFUSED(dfx_set_stack_size(solver, -1), SETTING, "stack size");
    REFUSED(dfx_set_stack_size(solver, INT64_MAX), SETTING, "stack size");
    OK(dfx_destroy(&solver));
}
