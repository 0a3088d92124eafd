/* A host whose OpenMP runtime binds each thread to one CPU. Run it with OMP_PROC_BIND=true and
 * OMP_PLACES=threads, on at least two CPUs. */
#include "check.h"

#include <omp.h>

static _Thread_local int is_known;
static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
static cpu_set_t workers_cpus;

static void note_worker(void) {
    if (is_known) return;
    is_known = 1;
    const cpu_set_t cpus = own_cpus();
    pthread_mutex_lock(&lock);
    CPU_OR(&workers_cpus, &workers_cpus, &cpus);
    pthread_mutex_unlock(&lock);
}

/* Solves on two workers, and returns how many CPUs they had between them. */
static int cpus_given(int pinning, int32_t count, const int32_t *cpus) {
    const cpu_set_t before = own_cpus();
    EXPECT(CPU_COUNT(&before) == 1);
    is_known = 1;
    CPU_ZERO(&workers_cpus);

    struct chain chain = {.level = 1, .nodes = 5000, .on_evaluate = note_worker};
    dfx_solver *solver = chain_solver(&chain, 2);
    OK(count ? dfx_set_cpus(solver, count, cpus) : dfx_set_pinning(solver, pinning));
    solve_chain(solver, &chain);
    /* With CPUs to spare, workers may roam beside busy threads that the library cannot find. */
    const int may_roam = !count && omp_get_num_places() > 2;
    EXPECT(number(solver, "threads") == 2);
    EXPECT(number(solver, "pinned") == 2 * pinning || (may_roam && number(solver, "pinned") == 0));
    OK(dfx_destroy(&solver));

    const cpu_set_t after = own_cpus();
    EXPECT(CPU_EQUAL(&before, &after));
    return CPU_COUNT(&workers_cpus);
}

int main(void) {
    int32_t cpus[2];
    EXPECT(omp_get_num_places() >= 2 && omp_get_place_num_procs(0) == 1);
    for (int place = 0; place < 2; place++) omp_get_place_proc_ids(place, &cpus[place]);

    /* The runtime has bound this thread, and started no other yet. */
    EXPECT(cpus_given(1, 0, NULL) >= 2);
    EXPECT(cpus_given(0, 0, NULL) >= 2);
    EXPECT(cpus_given(1, 2, cpus) == 2);
    EXPECT(cpus_given(1, 1, &cpus[1]) == 1 && CPU_ISSET(cpus[1], &workers_cpus));

#pragma omp parallel num_threads(2)
    {
        const cpu_set_t before = own_cpus();
#pragma omp critical
        EXPECT(cpus_given(1, 0, NULL) >= 2);
#pragma omp barrier
        const cpu_set_t after = own_cpus();
        EXPECT(CPU_EQUAL(&before, &after));
    }
}
