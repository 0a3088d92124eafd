/* Two processes on a machine of 2,048 CPUs. This host stands in for the kernel's masks, and for its
 * count of runnable threads, so that the real machine's load plays no part. */
#include "check.h"

#include <errno.h>
#include <fcntl.h>
#include <sys/mman.h>
#include <sys/wait.h>

enum { CPUS = 2048, FIRST_ALLOWED = 1500, ALLOWED = 64, WORKERS = 8 };

static struct {
    pthread_barrier_t all_have_solved;
    atomic_int users[CPUS]; /* a bit for each process that has put a worker there */
} *machine;
static int own_bit;

int sched_getaffinity(pid_t thread, size_t size, cpu_set_t *cpus) {
    if (size < CPUS / 8) return errno = EINVAL, -1;
    CPU_ZERO_S(size, cpus);
    for (int cpu = 0; cpu < ALLOWED; cpu++) CPU_SET_S(FIRST_ALLOWED + cpu, size, cpus);
    return 0;
}

int sched_setaffinity(pid_t thread, size_t size, const cpu_set_t *cpus) {
    for (int cpu = 0; cpu < CPUS; cpu++) machine->users[cpu] |= CPU_ISSET_S(cpu, size, cpus) ? own_bit : 0;
    return 0;
}

int open64(const char *path, int flags, ...) {
    return openat(AT_FDCWD, strcmp(path, "/proc/loadavg") ? path : "loadavg", flags, 0600);
}

int main(void) {
    FILE *file = fopen("loadavg", "w");
    EXPECT(file && fputs("0.00 0.00 0.00 1/100 1000\n", file) >= 0 && fclose(file) == 0);
    machine = mmap(NULL, sizeof *machine, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);
    pthread_barrierattr_t shared;
    pthread_barrierattr_init(&shared);
    pthread_barrierattr_setpshared(&shared, PTHREAD_PROCESS_SHARED);
    pthread_barrier_init(&machine->all_have_solved, &shared, 2);

    const pid_t child = fork();
    own_bit = child ? 1 : 2;
    alarm(60);
    struct chain chain = {.level = 1, .nodes = 5000};
    dfx_solver *solver = chain_solver(&chain, WORKERS);
    solve_chain(solver, &chain);
    EXPECT(number(solver, "pinned") == WORKERS);
    pthread_barrier_wait(&machine->all_have_solved);
    OK(dfx_destroy(&solver));
    if (child == 0) return 0;

    int status, cpus_of[4] = {0};
    EXPECT(waitpid(child, &status, 0) == child && status == 0);
    for (int cpu = 0; cpu < ALLOWED; cpu++) cpus_of[machine->users[FIRST_ALLOWED + cpu]]++;
    EXPECT(cpus_of[1] == WORKERS && cpus_of[2] == WORKERS && cpus_of[3] == 0);
}
