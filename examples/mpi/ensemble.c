/* Spreads an ensemble of Robertson systems over MPI ranks: mpiexec -n 2 example_mpi_ensemble
 *
 * A member's results do not depend on how the ensemble is split, so each rank simply solves its slice.
 * Rank 0 checks that against a run of the whole. */
#include <math.h>
#include <mpi.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "stiffrk/ensemble.h"

enum { N = 3, RATES = 3, SYSTEMS = 1001 };

static int robertson(int32_t count, int32_t ld, const double* t, const double* restrict y,
                     const double* restrict rates, double* restrict dydt, int32_t* codes, void* user) {
    (void)t, (void)codes, (void)user;
    for (int k = 0; k < count; ++k) {
        const double a = y[k], b = y[ld + k], c = y[2 * ld + k];
        const double first = -rates[k] * a + rates[2 * ld + k] * b * c;
        const double third = rates[ld + k] * b * b;
        dydt[k] = first;
        dydt[ld + k] = -first - third;
        dydt[2 * ld + k] = third;
    }
    return 0;
}

static void* allocate(size_t count, size_t size) {
    void* memory = calloc(count + 1, size);
    if (memory == NULL) MPI_Abort(MPI_COMM_WORLD, 1);
    return memory;
}

/* Returns the states at t = 40 of `count` members from number `first` on. */
static double* solve_slice(int first, int count) {
    double* y = allocate(count, N * sizeof *y);
    double* rates = allocate(count, RATES * sizeof *rates);
    for (int k = 0; k < count; ++k) {
        y[k * N] = 1;
        rates[k * RATES] = 0.004 * pow(100, (double)(first + k) / SYSTEMS);
        rates[k * RATES + 1] = 3e7;
        rates[k * RATES + 2] = 1e4;
    }
    stiffrk_ensemble* e = stiffrk_ensemble_create(N, RATES, NULL);
    stiffrk_ensemble_set_batch(e, robertson, NULL, NULL);
    stiffrk_set_tolerances(stiffrk_ensemble_model(e), 1e-6, 1e-10);
    if (stiffrk_ensemble_solve(e, 0, 40, count, y, rates, NULL) != STIFFRK_OK) {
        fprintf(stderr, "%s\n", stiffrk_ensemble_message(e));
        MPI_Abort(MPI_COMM_WORLD, 1);
    }
    stiffrk_ensemble_destroy(e);
    free(rates);
    return y;
}

int main(int argc, char** argv) {
    MPI_Init(&argc, &argv);
    int rank, ranks;
    MPI_Comm_rank(MPI_COMM_WORLD, &rank);
    MPI_Comm_size(MPI_COMM_WORLD, &ranks);

    int* offsets = allocate(ranks, sizeof *offsets);
    int* lengths = allocate(ranks, sizeof *lengths);
    for (int r = 0; r < ranks; ++r) {
        offsets[r] = N * (SYSTEMS * r / ranks);
        lengths[r] = N * (SYSTEMS * (r + 1) / ranks) - offsets[r];
    }
    double* mine = solve_slice(offsets[rank] / N, lengths[rank] / N);
    double* all = allocate(rank == 0 ? SYSTEMS : 0, N * sizeof *all);
    MPI_Gatherv(mine, lengths[rank], MPI_DOUBLE, all, lengths, offsets, MPI_DOUBLE, 0, MPI_COMM_WORLD);

    int differs = 0;
    if (rank == 0) {
        double* whole = solve_slice(0, SYSTEMS);
        differs = memcmp(all, whole, sizeof *all * N * SYSTEMS) != 0;
        printf("%d systems on %d ranks %s one run; y1(40) goes from %.6f to %.6f\n", SYSTEMS, ranks,
               differs ? "differ from" : "equal", all[0], all[N * (SYSTEMS - 1)]);
        free(whole);
    }
    free(all);
    free(mine);
    free(lengths);
    free(offsets);
    MPI_Finalize();
    return differs;
}
