/* The baseline: workload.toml as a plain scalar loop, counting cases in both arms.
 *
 * It knows its distributions, draws a death for everyone, and keeps no standard errors.
 * Usage: loop PEOPLE. Prints CPU seconds, then clinical cases per person in the control arm and
 * screen-detected cases per person in the screened arm.
 */
#include <math.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <time.h>

enum { ROUNDS = 26, FIRST_AGE = 50 };

static uint64_t state = 1;

static double uniform(void) {
    uint64_t bits = state += 0x9E3779B97F4A7C15u;
    bits = (bits ^ (bits >> 30)) * 0xBF58476D1CE4E5B9u;
    bits = (bits ^ (bits >> 27)) * 0x94D049BB133111EBu;
    return ((double)(int64_t)((bits ^ (bits >> 31)) >> 12) + 0.5) * 0x1p-52;
}

static double exponential(double rate) { return -log(uniform()) / rate; }

/* Marsaglia's polar method, which makes two at a time. */
static double normal(void) {
    static double spare;
    static int have_spare;
    if (!(have_spare = !have_spare)) return spare;
    double x, y, square;
    do {
        x = 2 * uniform() - 1, y = 2 * uniform() - 1;
    } while ((square = x * x + y * y) >= 1);
    const double scale = sqrt(-2 * log(square) / square);
    spare = y * scale;
    return x * scale;
}

static int rounds_before(double age) {
    return age <= FIRST_AGE ? 0 : age > FIRST_AGE + ROUNDS ? ROUNDS : (int)ceil(age - FIRST_AGE);
}

int main(int argc, char **argv) {
    if (argc != 2) return 2;
    const long people = atol(argv[1]);
    const double sensitivity[2] = {0.35, 0.82};
    long control[2] = {0}, detected[ROUNDS][2] = {{0}}, interval[ROUNDS + 1][2] = {{0}};
    long overdiagnosed = 0;
    double life_years = 0, lead_time = 0;
    const clock_t start = clock();

    for (long person = 0; person < people; person++) {
        const double death = log(1 + 0.09 * exponential(5e-5)) / 0.09;
        life_years += death;
        if (uniform() >= 0.3) continue;
        const double onset = exp(4.262 + 0.13784 * normal());
        if (onset >= death) continue;
        const double to_late = exponential(0.25), to_clinical = exponential(0.07);
        const int stage = to_late < to_clinical;
        const double late = stage ? onset + to_late : INFINITY;
        const double clinical = stage ? late + exponential(0.7) : onset + to_clinical;
        const int presents = clinical < death;
        control[stage] += presents;

        const int end = rounds_before(presents ? clinical : death);
        int round = rounds_before(onset);
        while (round < end && uniform() >= sensitivity[late <= FIRST_AGE + round]) round++;
        if (round < end) {
            detected[round][late <= FIRST_AGE + round]++;
            if (presents) lead_time += clinical - (FIRST_AGE + round);
            else overdiagnosed++;
        } else if (presents) {
            interval[end][stage]++;
        }
    }

    const double seconds = (double)(clock() - start) / CLOCKS_PER_SEC;
    double found = 0, missed = 0;
    for (int round = 0; round < ROUNDS; round++) found += detected[round][0] + detected[round][1];
    for (int round = 0; round <= ROUNDS; round++) missed += interval[round][0] + interval[round][1];
    /* Everything is printed, so that the compiler can skip none of the work. */
    printf("%g %g %g %g %g %g %g\n", seconds, (double)(control[0] + control[1]) / people,
           found / people, missed / people, (double)overdiagnosed / people, lead_time / people,
           life_years / people);
    return 0;
}
