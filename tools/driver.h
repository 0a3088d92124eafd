/* What the C and C++ drivers of the comparisons share: flags, clocks and the race to a target. */
#ifndef DRIVER_H
#define DRIVER_H

#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>

static inline double now(void) {
    struct timespec time;
    clock_gettime(CLOCK_MONOTONIC, &time);
    return time.tv_sec + 1e-9 * time.tv_nsec;
}

/* The most memory that the process has had resident, in bytes. */
static inline double peak_bytes(void) {
    FILE *status = fopen("/proc/self/status", "r");
    char line[256];
    double kilobytes = NAN;
    while (status && fgets(line, sizeof line, status)) sscanf(line, "VmHWM: %lf", &kilobytes);
    if (status) fclose(status);
    return 1024 * kilobytes;
}

static inline int has_flag(int argc, char **argv, const char *flag) {
    for (int k = 1; k < argc; k++)
        if (!strcmp(argv[k], flag)) return k;
    return 0;
}

static inline double flag_value(int argc, char **argv, const char *flag, double absent) {
    const int k = has_flag(argc, argv, flag);
    return k && k + 1 < argc ? atof(argv[k + 1]) : absent;
}

static inline int ascending(const void *a, const void *b) {
    return (*(const double *)a > *(const double *)b) - (*(const double *)a < *(const double *)b);
}

static inline double median(double *values, int count) {
    qsort(values, count, sizeof *values, ascending);
    return values[count / 2];
}

#define RACE_FLAGS "[--best V [--stop]] [--limit SECONDS] [--trace]"

/* A solve's way to within 1e-6 of the best objective. */
typedef struct {
    double best, target, limit;
    int stops, traces;
    double started, reached;
} Race;

/* Starts the clock. */
static inline Race start_race(int argc, char **argv) {
    Race race;
    race.best = flag_value(argc, argv, "--best", NAN);
    race.target = race.best + 1e-6 * fabs(race.best);
    race.limit = flag_value(argc, argv, "--limit", INFINITY);
    race.stops = has_flag(argc, argv, "--stop");
    race.traces = has_flag(argc, argv, "--trace");
    race.reached = INFINITY;
    race.started = now();
    return race;
}

/* Notes an objective, and returns whether the solve should stop. */
static inline int observe(Race *race, long step, double objective, double optimality) {
    const double seconds = now() - race->started;
    if (race->traces)
        fprintf(stderr, "%9.5f s %7ld  objective %.12g  excess %9.2e  optimality %9.2e\n", seconds,
                step, objective, (objective - race->best) / fabs(race->best), optimality);
    if (objective <= race->target) race->reached = fmin(race->reached, seconds);
    return seconds > race->limit || (race->stops && objective <= race->target);
}

#endif
