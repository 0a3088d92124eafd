/* The part of a comparison's driver that runs dasyflexa and prints its report. */
#ifndef DRIVER_DASYFLEXA_H
#define DRIVER_DASYFLEXA_H

#include <dasyflexa.h>

#include "driver.h"

#define CHECK(call)                                                                                \
    do {                                                                                           \
        if ((call) != DFX_OK) {                                                                    \
            fprintf(stderr, "%s: %s\n", #call, dfx_last_error());                                  \
            exit(1);                                                                               \
        }                                                                                          \
    } while (0)

static int32_t watch(void *race, const dfx_sample *sample) {
    return observe((Race *)race, sample->sweeps, sample->objective, sample->optimality);
}

/* A sample is an estimate, so a solve that stops at the target goes on if it is not truly there.
 * That counts against us: the time is to a returned point that has been evaluated afresh. */
static dfx_status run_race(dfx_solver *solver, Race *race) {
    dfx_status status;
    double objective;
    CHECK(dfx_set_progress(solver, watch, race));
    do {
        CHECK(dfx_solve(solver, &status));
        CHECK(dfx_report_number(solver, "objective", &objective));
    } while (status == DFX_INTERRUPTED && !(objective <= race->target) &&
             now() - race->started <= race->limit);
    return status;
}

/* Ends the line of key=value pairs. */
static void print_report(dfx_solver *solver, dfx_status status) {
    const char *key;
    for (int32_t at = 0; dfx_report_key(solver, at, &key) == DFX_OK && key; at++) {
        double value;
        CHECK(dfx_report_number(solver, key, &value));
        if (strcmp(key, "objective")) printf(" %s=%.4g", key, value);
    }
    printf(" status=%s\n", dfx_status_name(status));
}

#endif
