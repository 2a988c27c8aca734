// Formulas, batches, a solve, files and every refusal. `.ci/extras` compiles it against the installed library.

#define _GNU_SOURCE
#include <complex.h>
#include <fenv.h>
#include <ibf.h>
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

enum { TARGETS = 3000, SOURCES = 400 };
static const double TAU = 6.283185307179586;

#define REQUIRE(condition) \
    if (!(condition)) fprintf(stderr, "line %d: %s; %s\n", __LINE__, #condition, ibf_message()), exit(1)
#define OK(call) REQUIRE((call) == IBF_OK && !*ibf_message())
#define REFUSED(call, status, words) REQUIRE((call) == (status) && strstr(ibf_message(), words))

static double x[TARGETS], xi[SOURCES];

static double complex entry(size_t i, size_t j) {
    return (1 + x[i]) * cexp(I * TAU * (x[i] * xi[j] + 0.02 * sin(3 * x[i]) * fabs(xi[j])));
}

// The relative error of `found`, on every seventh row or column.
static double error(const double complex *input, const double complex *found, bool adjoint) {
    double wrong = 0, size = 0;
    for (size_t row = 0; row < (adjoint ? SOURCES : TARGETS); row += 7) {
        double complex exact = 0;
        for (size_t k = 0; k < (adjoint ? TARGETS : SOURCES); k++)
            exact += (adjoint ? conj(entry(k, row)) : entry(row, k)) * input[k];
        wrong += pow(cabs(found[row] - exact), 2), size += pow(cabs(exact), 2);
    }
    return sqrt(wrong / size);
}

static void refusals(ibf_builder *builder, const ibf_operator *op, double complex *g, double complex *u) {
    ibf_builder *empty;
    ibf_operator *none = (ibf_operator *)op;
    size_t count, counts[] = {3, (size_t)-1};
    double number, bad[] = {0, NAN};
    const char *text;

    OK(ibf_builder_new(&empty));
    REFUSED(ibf_build(empty, &none), IBF_INVALID, "no targets");
    REQUIRE(none == NULL);
    REFUSED(ibf_set_formula(empty, NULL, NULL), IBF_INVALID, "`phase` is a null");
    REFUSED(ibf_set_formula(empty, "\xff", NULL), IBF_INVALID, "UTF-8");
    REFUSED(ibf_set_callback(empty, NULL, NULL, NULL), IBF_INVALID, "null");
    REFUSED(ibf_set_constant(empty, NULL, 1), IBF_INVALID, "`name` is a null");
    REFUSED(ibf_set_targets(empty, 5, 1, NULL), IBF_INVALID, "`points` is a null");
    REFUSED(ibf_set_targets(empty, 5, 0, x), IBF_INVALID, "0 coordinates");
    REFUSED(ibf_set_targets(empty, (size_t)-1, 1, x), IBF_INVALID, "more than the limit");
    REFUSED(ibf_set_sources(empty, 2, 1, bad), IBF_INVALID, "point 1 is NaN");
    REFUSED(ibf_set_source_grid(empty, 2, counts, x), IBF_INVALID, "more than the limit");
    REFUSED(ibf_set_target_grid(empty, 1, NULL, x), IBF_INVALID, "`counts` is a null");
    REFUSED(ibf_set_method(empty, "fast"), IBF_INVALID, "choose auto");
    ibf_builder_free(empty);

    ibf_status without_object[] = {
        ibf_builder_new(NULL), ibf_set_formula(NULL, "x", NULL), ibf_set_constant(NULL, "c", 1),
        ibf_set_targets(NULL, 1, 1, x), ibf_set_source_grid(NULL, 1, counts, x), ibf_set_tolerance(NULL, 1e-3),
        ibf_set_method(NULL, "auto"), ibf_set_threads(NULL, 1), ibf_set_expected_applies(NULL, 1),
        ibf_set_memory_budget(NULL, 1), ibf_set_seed(NULL, 1), ibf_set_check(NULL, true),
        ibf_set_single_precision(NULL, true), ibf_build(NULL, &none), ibf_build(builder, NULL),
        ibf_apply(NULL, g, SOURCES, u, TARGETS, 1), ibf_adjoint(NULL, u, TARGETS, g, SOURCES, 1),
        ibf_solve(NULL, u, TARGETS, g, SOURCES, NULL, NULL, NULL), ibf_shape(NULL, &count, counts),
        ibf_shape(op, NULL, &count), ibf_report_text(op, NULL, &text), ibf_report_text(op, "method", NULL),
        ibf_report_number(NULL, "error", &number), ibf_report_number(op, "colour", &number),
        ibf_save(NULL, "a"), ibf_save(op, NULL), ibf_load(NULL, 0, &none), ibf_load("a", 0, NULL),
        ibf_solver_new(NULL), ibf_solver_set_damping(NULL, 1), ibf_solver_set_tolerance(NULL, 1e-3),
        ibf_solver_set_max_iterations(NULL, 1), ibf_solver_set_early_stopping(NULL, true),
    };
    for (size_t k = 0; k < sizeof without_object / sizeof *without_object; k++) REQUIRE(without_object[k] == IBF_INVALID);
    ibf_free(NULL), ibf_builder_free(NULL), ibf_solver_free(NULL);

    REFUSED(ibf_apply(op, NULL, SOURCES, u, TARGETS, 1), IBF_INVALID, "`g` is a null");
    REFUSED(ibf_apply(op, g, SOURCES, NULL, TARGETS, 1), IBF_INVALID, "`u` is a null");
    REFUSED(ibf_apply(op, g, SOURCES + 1, u, TARGETS, 1), IBF_INVALID, "the length of g is 401, but must be 400");
    REFUSED(ibf_adjoint(op, u, SOURCES, g, SOURCES, 1), IBF_INVALID, "the length of u");
    REFUSED(ibf_apply(op, g, SOURCES, u, TARGETS, (size_t)-1), IBF_INVALID, "negative");
    REFUSED(ibf_apply(op, u + 9, SOURCES, u, TARGETS, 1), IBF_INVALID, "overlaps");
    REFUSED(ibf_load("missing.ibf", 0, &none), IBF_FILE, "missing.ibf");
    g[3] = INFINITY;
    REFUSED(ibf_apply(op, g, SOURCES, u, TARGETS, 1), IBF_INVALID, "value 3");

    OK(ibf_set_memory_budget(builder, 1000));
    REFUSED(ibf_build(builder, &none), IBF_MEMORY, "budget");
    OK(ibf_set_formula(builder, "x*xi +", NULL));
    REFUSED(ibf_build(builder, &none), IBF_INVALID, "column 7");
}

// A caller may trap overflow, as Fortran does with -ffpe-trap. This comes first, since threads inherit that mode.
static void with_traps(void) {
#ifdef __GLIBC__
    ibf_builder *builder;
    ibf_operator *op;
    double points[] = {0, 1};
    double complex g[] = {1, 2}, u[2];
    feenableexcept(FE_OVERFLOW | FE_INVALID | FE_DIVBYZERO);
    int traps = fegetexcept();
    OK(ibf_builder_new(&builder));
    OK(ibf_set_formula(builder, "x*xi", "1/(1 + exp(800*(x - xi))) + 1/exp(900)"));
    OK(ibf_set_targets(builder, 2, 1, points));
    OK(ibf_set_sources(builder, 2, 1, points));
    OK(ibf_build(builder, &op));
    OK(ibf_apply(op, g, 2, u, 2, 1));
    REQUIRE(cabs(u[0] - 2.5) < 1e-6 && cabs(u[1] - 1) < 1e-6 && fegetexcept() == traps);
    fedisableexcept(FE_ALL_EXCEPT);
    ibf_free(op), ibf_builder_free(builder);
#endif
}

// The real part of a sum over two rows times three channels, in single precision.
static void with_arrays(void) {
    double at[] = {0.1, 0.3}, factors[] = {1, 2, 3, 4, 0.5, 0.6, 0.7};
    size_t counts[] = {2, 3}, dims[] = {2, 1};
    int16_t g[6] = {0, 0, 0, 0, 7, 0};
    float u[2];
    float complex back[6];
    ibf_builder *builder;
    ibf_operator *op;
    OK(ibf_builder_new(&builder));
    OK(ibf_set_formula(builder, "x * (xi0 + xi1) * xi2", NULL));
    OK(ibf_set_targets(builder, 2, 1, at));
    OK(ibf_set_source_product(builder, 2, counts, dims, factors));
    OK(ibf_set_real(builder, true));
    OK(ibf_build(builder, &op));
    OK(ibf_apply_array(op, g, IBF_INT16, 6, u, IBF_FLOAT, 2, 1));
    REQUIRE(fabs(u[1] - 7 * cos(TAU * 0.3 * 7 * 0.6)) < 1e-5);
    OK(ibf_adjoint_array(op, u, IBF_FLOAT, 2, back, IBF_COMPLEX_FLOAT, 6, 1));
    REQUIRE(cabs(back[0] - u[0] * cexp(-I * TAU * 0.15) - u[1] * cexp(-I * TAU * 0.45)) < 1e-4);
    REFUSED(ibf_apply_array(op, g, 99, 6, u, IBF_FLOAT, 2, 1), IBF_INVALID, "a value of ibf_type");
    REFUSED(ibf_apply_array(op, back, IBF_COMPLEX_FLOAT, 6, back + 5, IBF_FLOAT, 2, 1), IBF_INVALID, "overlaps");
    REFUSED(ibf_adjoint_array(op, u, IBF_FLOAT, 2, back, IBF_FLOAT, 6, 1), IBF_INVALID, "give a complex array");
    dims[1] = 7;
    REFUSED(ibf_set_target_product(builder, 2, (size_t[]){0, 0}, dims, NULL), IBF_INVALID, "9");
    ibf_free(op), ibf_builder_free(builder);
}

int main(void) {
    with_arrays();
    with_traps();
    double complex *g = malloc(2 * SOURCES * sizeof *g), *u = malloc(2 * TARGETS * sizeof *u);
    double complex *back = malloc(SOURCES * sizeof *back);
    for (size_t i = 0; i < TARGETS; i++) x[i] = rand() / (double)RAND_MAX;
    for (size_t j = 0; j < SOURCES; j++) xi[j] = 1.3 * ((double)j - 200);
    for (size_t j = 0; j < 2 * SOURCES; j++) g[j] = cexp(I * rand());

    ibf_builder *builder;
    ibf_operator *op, *loaded;
    size_t targets, sources = SOURCES, iterations;
    OK(ibf_builder_new(&builder));
    OK(ibf_set_formula(builder, "x*xi + c*sin(3*x)*abs(xi)", "1 + x"));
    OK(ibf_set_constant(builder, "c", 5));
    OK(ibf_set_constant(builder, "c", 0.02));
    OK(ibf_set_targets(builder, TARGETS, 1, x));
    OK(ibf_set_source_grid(builder, 1, &sources, xi));
    OK(ibf_set_tolerance(builder, 1e-8));
    OK(ibf_set_expected_applies(builder, 100));
    OK(ibf_build(builder, &op));

    const char *summary;
    double measured, residual;
    OK(ibf_report_text(op, "summary", &summary));
    OK(ibf_report_number(op, "error", &measured));
    OK(ibf_apply(op, g, SOURCES, u, TARGETS, 2));
    double found = fmax(error(g, u, false), error(g + SOURCES, u + TARGETS, false));
    printf("C, ibf %s: %s; against the plain sum %.1e\n", ibf_version(), summary, found);
    REQUIRE(measured <= 1e-8 && found <= 1e-8);

    // Half the sources, on the operator's own threads.
    ibf_builder *changes;
    ibf_operator *fewer;
    const char *evidence;
    static double complex padded[SOURCES], sums[TARGETS];
    memcpy(padded, g, SOURCES / 2 * sizeof *g);
    OK(ibf_builder_new(&changes));
    OK(ibf_set_sources(changes, SOURCES / 2, 1, xi));
    OK(ibf_replace(op, changes, &fewer));
    OK(ibf_apply(fewer, g, SOURCES / 2, sums, TARGETS, 1));
    OK(ibf_check(fewer, &measured));
    OK(ibf_report_text(fewer, "evidence", &evidence));
    REQUIRE(error(padded, sums, false) <= 1e-8 && 0 < measured && measured <= 1e-8 && !strcmp(evidence, "bound"));
    ibf_free(fewer);
    OK(ibf_set_constant(changes, "unknown", 1));
    REFUSED(ibf_replace(op, changes, &fewer), IBF_INVALID, "no constant of this name");
    REQUIRE(fewer == NULL);
    REFUSED(ibf_replace(op, NULL, &fewer), IBF_INVALID, "`changes` is a null");
    ibf_builder_free(changes);

    OK(ibf_save(op, "saved.ibf"));
    OK(ibf_load("saved.ibf", 1, &loaded));
    OK(ibf_shape(loaded, &targets, &sources));
    OK(ibf_adjoint(loaded, u, targets, back, sources, 1));
    REQUIRE(error(u, back, true) <= 1e-8);

    ibf_solver *solver;
    OK(ibf_solver_new(&solver));
    OK(ibf_solver_set_tolerance(solver, 1e-9));
    OK(ibf_solve(op, u, TARGETS, back, SOURCES, solver, &iterations, &residual));
    REQUIRE(iterations > 1 && residual < 1e-7 && cabs(back[77] - g[77]) < 1e-6);
    double condition, uncertainty, *weights = malloc(TARGETS * sizeof *weights);
    OK(ibf_solve_condition(&condition, &uncertainty));
    REQUIRE(condition > 1 && uncertainty > 0 && uncertainty < 1e-4);

    // A weight of 0 hides a wrong value, and the answer as a start leaves nothing to do.
    for (size_t k = 0; k < TARGETS; k++) weights[k] = k == 9 ? 0 : 1 + k % 3;
    u[9] += 1000;
    OK(ibf_solver_set_weights(solver, weights, TARGETS));
    OK(ibf_solve(op, u, TARGETS, back, SOURCES, solver, &iterations, &residual));
    REQUIRE(iterations > 1 && residual < 1e-7 && cabs(back[77] - g[77]) < 1e-6);
    OK(ibf_solver_set_start(solver, back, SOURCES));
    OK(ibf_solve(op, u, TARGETS, back, SOURCES, solver, &iterations, NULL));
    REQUIRE(iterations == 0 && cabs(back[77] - g[77]) < 1e-6);
    REFUSED(ibf_solver_set_start(solver, NULL, SOURCES), IBF_INVALID, "`start` is a null");
    OK(ibf_solver_set_start(solver, g, SOURCES - 1));
    REFUSED(ibf_solve(op, u, TARGETS, back, SOURCES, solver, NULL, NULL), IBF_INVALID, "the length of the start");
    weights[3] = -1;
    OK(ibf_solver_set_weights(solver, weights, TARGETS));
    REFUSED(ibf_solve(op, u, TARGETS, back, SOURCES, solver, NULL, NULL), IBF_INVALID, "weights is -1 at index 3");
    ibf_solver_free(solver), free(weights);

    OK(ibf_solver_new(&solver));
    OK(ibf_solver_set_max_iterations(solver, 1));
    REFUSED(ibf_solve(op, u, TARGETS, back, SOURCES, solver, NULL, NULL), IBF_ACCURACY, "did not converge");

    refusals(builder, op, g, u);
    ibf_solver_free(solver), ibf_free(loaded), ibf_free(op), ibf_builder_free(builder);
    free(g), free(u), free(back);
    return 0;
}
