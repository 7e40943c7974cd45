/* The baseline for one core's limit: workload.toml in vector instructions and double precision.
 *
 * Like loop.c it knows its distributions, draws a death for everyone, and keeps no standard errors.
 * Usage: vector_loop PEOPLE. Prints what loop.c prints, and then the other totals, so that the
 * compiler must compute them.
 */
#include <math.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <time.h>

#define BLOCK 2048

static inline double uniform(uint64_t person, uint64_t purpose) {
    uint64_t z = (person * 16 + purpose + 1) * 0x9E3779B97F4A7C15;
    z = (z ^ z >> 30) * 0xBF58476D1CE4E5B9;
    z = (z ^ z >> 27) * 0x94D049BB133111EB;
    union { uint64_t bits; double value; } u = {(z ^ z >> 31) >> 12 | 0x3FF0000000000000};  /* AVX2 cannot convert 64-bit integers */
    return u.value - (1 - 0x1p-53);
}

__attribute__((noipa)) static double draw_deaths(long first, long n, double *restrict death, double *restrict chance) {
    double years = 0;
    for (long i = 0; i < n; i++) {
        years += death[i] = log(1 - 0.09 / 5e-5 * log(uniform(first + i, 0))) / 0.09;
        chance[i] = uniform(first + i, 1);
    }
    return years;
}

int main(int argc, char **argv) {
    if (argc != 2) return 2;
    const long size = (atol(argv[1]) + BLOCK - 1) / BLOCK * BLOCK;
    static double death[BLOCK], chance[BLOCK], own_death[BLOCK];
    static uint64_t who[BLOCK];
    double years = 0, diagnosed = 0, early = 0, late = 0, over = 0;
    clock_t began = clock();
    for (long first = 0; first < size; first += BLOCK) {
        years += draw_deaths(first, BLOCK, death, chance);
        long n = 0;
        for (long i = 0; i < BLOCK; i++) who[n] = first + i, own_death[n] = death[i], n += chance[i] < 0.3;
        for (long i = 0; i < n; i++) {
            uint64_t p = who[i];
            double z = sqrt(-2 * log(uniform(p, 2))) * cos(2 * M_PI * uniform(p, 3));
            double onset = exp(4.262 + 0.13784 * z), leave = onset - log(uniform(p, 4)) / 0.32;
            double clinical = leave - (uniform(p, 5) < 0.25 / 0.32 ? 1 / 0.7 : 0) * log(uniform(p, 6));
            double end = fmin(fmin(clinical, own_death[i]), 75.5);
            /* The number of screens that miss a case in a stage is geometric. */
            double t0 = fmax(50, ceil(onset)) + floor(log(uniform(p, 7)) / log(0.65));
            double t1 = fmax(50, ceil(leave)) + floor(log(uniform(p, 8)) / log(0.18));
            double in_early = t0 < fmin(leave, end), in_late = (1 - in_early) * (t1 < end);
            double shows = clinical < own_death[i];
            diagnosed += shows, early += in_early, late += in_late, over += (in_early + in_late) * (1 - shows);
        }
    }
    printf("%f %f %f %f %f %f\n", (double)(clock() - began) / CLOCKS_PER_SEC, diagnosed / size,
           (early + late) / size, late / size, over / size, years / size);
}
