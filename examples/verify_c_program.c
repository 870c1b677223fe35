/* Centred differences for -(k u')' + u = f on (0, 1), with k = 1 + x^2, a value on the left and a
   flux on the right. The data come from data.c, which symfem exports. Usage: program CELLS */

#include <stdio.h>
#include <stdlib.h>

#include "data.c"

static double conductivity(double x) { return 1 + x * x; }

int main(int argc, char **argv) {
    int n = argc == 2 ? atoi(argv[1]) : 0;
    double *u = n > 0 ? malloc(2 * (n + 1) * sizeof *u) : NULL;
    if (!u) return 2;
    double *ratio = u + n + 1, h = 1.0 / n;

    /* Eliminate downwards, which leaves u[i] = u[i] + ratio[i] * u[i + 1]. */
    u[0] = boundary_left(0.0);
    ratio[0] = 0;
    for (int i = 1; i <= n; i++) {
        double x = i * h, width = i < n ? h : h / 2;
        double behind = conductivity(x - h / 2) / h;
        double ahead = i < n ? conductivity(x + h / 2) / h : 0;
        double load = width * source(x) + (i < n ? 0 : boundary_right(1.0));
        double pivot = behind * (1 - ratio[i - 1]) + ahead + width;
        ratio[i] = ahead / pivot;
        u[i] = (load + behind * u[i - 1]) / pivot;
    }
    for (int i = n - 1; i >= 0; i--) u[i] += ratio[i] * u[i + 1];

    puts("x,u");
    for (int i = 0; i <= n; i++) printf("%.17g,%.17g\n", i * h, u[i]);
    free(u);
    return 0;
}
