// ibf: fast oscillatory transforms, u(x) = sum of a(x, xi) exp(2 pi i phase(x, xi)) g(xi) over the sources xi.
//
// Every function that can fail returns an ibf_status, and ibf_message() then says why. No pointer may be null
// unless its function says so; one that is, is refused. Strings are UTF-8, and all arguments are copied.
//
// cbindgen writes this file: `UPDATE_HEADER=1 cargo test -p ibf-capi`.

#ifndef IBF_H
#define IBF_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

// A real and an imaginary double. Define IBF_COMPLEX beforehand to use another type of that layout.
#if defined(IBF_COMPLEX)
typedef IBF_COMPLEX ibf_complex;
#elif defined(__cplusplus)
#include <complex>
typedef std::complex<double> ibf_complex;
#else
typedef double _Complex ibf_complex;
#endif

// How a call ended. Later releases may add kinds of failure.
typedef enum {
  // It succeeded.
  IBF_OK = 0,
  // An argument, the points, the kernel or an option cannot be used.
  IBF_INVALID = 1,
  // The memory budget is too small.
  IBF_MEMORY = 2,
  // A result is too large for its type.
  IBF_OVERFLOW = 3,
  // A build or a solve did not reach its tolerance.
  IBF_ACCURACY = 4,
  // A callback returned a value other than 0.
  IBF_CALLBACK = 5,
  // A file cannot be read or written.
  IBF_FILE = 6,
  // A fault in the library, or threads could not be started.
  IBF_INTERNAL = 7,
} ibf_status;

// The type of the values in an array.
typedef enum {
  // ibf_complex: two doubles.
  IBF_COMPLEX_DOUBLE = 0,
  // Two floats.
  IBF_COMPLEX_FLOAT = 1,
  // double.
  IBF_DOUBLE = 2,
  // float.
  IBF_FLOAT = 3,
  // int16_t, for an input only.
  IBF_INT16 = 4,
} ibf_type;

// A kernel, its points and the options of a build. It can be changed, and built from again.
typedef struct ibf_builder ibf_builder;

// A transform that is ready to apply. Several threads may use it at once. It does not survive a fork.
typedef struct ibf_operator ibf_operator;

// The options of a solve.
typedef struct ibf_solver ibf_solver;

// Writes the phase, in turns, of target i and source j to `out[i * sources + j]`. The points, of `x_dim` and
// `xi_dim` coordinates, are listed one after another, and may lie between the given ones. It must be pure, must not
// throw, and cannot use an operator. It returns 0; any other value ends the work with IBF_CALLBACK.
typedef int (*ibf_phase_function)(void *data,
                                  size_t targets,
                                  size_t x_dim,
                                  const double *x,
                                  size_t sources,
                                  size_t xi_dim,
                                  const double *xi,
                                  double *out);

// The same for the amplitude.
typedef int (*ibf_amplitude_function)(void *data,
                                      size_t targets,
                                      size_t x_dim,
                                      const double *x,
                                      size_t sources,
                                      size_t xi_dim,
                                      const double *xi,
                                      ibf_complex *out);

#ifdef __cplusplus
extern "C" {
#endif // __cplusplus

// ibf_apply for arrays of any ibf_type, which are converted as they are read and written. u may be real only after
// ibf_set_real, and in single precision only for a tolerance of 2e-7 or more.
ibf_status ibf_apply_array(const ibf_operator *op,
                           const void *g,
                           int g_type,
                           size_t g_length,
                           void *u,
                           int u_type,
                           size_t u_length,
                           size_t vectors);

// The same for ibf_adjoint. g is complex. After ibf_set_real, u must be real.
ibf_status ibf_adjoint_array(const ibf_operator *op,
                             const void *u,
                             int u_type,
                             size_t u_length,
                             void *g,
                             int g_type,
                             size_t g_length,
                             size_t vectors);

// Makes an empty builder.
ibf_status ibf_builder_new(ibf_builder **builder);

// Frees a builder, which may be null. Its operators live on.
void ibf_builder_free(ibf_builder *builder);

// Sets the kernel from text, which ibf_build parses. The amplitude may be null. If the phase is, the amplitude
// is the whole kernel, such as "j0(x*xi)".
ibf_status ibf_set_formula(ibf_builder *builder,
                           const char *phase,
                           const char *amplitude);

// Defines a constant for the formulas, or gives it a new value.
ibf_status ibf_set_constant(ibf_builder *builder, const char *name, double value);

// Sets the kernel from functions, either of which may be null as for ibf_set_formula. They get `data`, which may
// be null, and must stay valid while an operator lives. They are called on the operator's threads, never on the
// caller's, and on several at once only after ibf_set_threads.
ibf_status ibf_set_callback(ibf_builder *builder,
                            ibf_phase_function phase,
                            ibf_amplitude_function amplitude,
                            void *data);

// Sets the targets: `count` points of `dim` coordinates, one point after another.
ibf_status ibf_set_targets(ibf_builder *builder, size_t count, size_t dim, const double *points);

// Sets the targets to a grid, with the last of its `dim` axes fastest. Axis k has `counts[k]` values, and `values`
// lists those of one axis after another.
ibf_status ibf_set_target_grid(ibf_builder *builder,
                               size_t dim,
                               const size_t *counts,
                               const double *values);

// Sets the targets to every combination of one point from each of a number of `factors`, with the last fastest. Factor k has
// `counts[k]` points of `dims[k]` coordinates, and `values` lists the points of one factor after another.
ibf_status ibf_set_target_product(ibf_builder *builder,
                                  size_t factors,
                                  const size_t *counts,
                                  const size_t *dims,
                                  const double *values);

// Sets the sources: `count` points of `dim` coordinates, one point after another.
ibf_status ibf_set_sources(ibf_builder *builder, size_t count, size_t dim, const double *points);

// Sets the sources to a grid, with the last of its `dim` axes fastest. Axis k has `counts[k]` values, and `values`
// lists those of one axis after another.
ibf_status ibf_set_source_grid(ibf_builder *builder,
                               size_t dim,
                               const size_t *counts,
                               const double *values);

// Sets the sources to every combination of one point from each of a number of `factors`, with the last fastest. Factor k has
// `counts[k]` points of `dims[k]` coordinates, and `values` lists the points of one factor after another.
ibf_status ibf_set_source_product(ibf_builder *builder,
                                  size_t factors,
                                  const size_t *counts,
                                  const size_t *dims,
                                  const double *values);

// The relative error allowed for a Gaussian input. The default is 1e-6.
ibf_status ibf_set_tolerance(ibf_builder *builder, double tolerance);

// "auto", the default, or the name of a method, such as "direct". An unknown name gives an error that
// lists them all.
ibf_status ibf_set_method(ibf_builder *builder, const char *method);

// The threads of the operator, or 0 for all cores. The default is all for a formula, and one for callbacks.
ibf_status ibf_set_threads(ibf_builder *builder, size_t threads);

// How often the operator will be applied, which "auto" weighs against the build. The default is 1.
ibf_status ibf_set_expected_applies(ibf_builder *builder, uint64_t applies);

// Refuses builds that need more. The default is 80% of the memory available.
ibf_status ibf_set_memory_budget(ibf_builder *builder, uint64_t bytes);

// Seeds all sampling. The default is 0.
ibf_status ibf_set_seed(ibf_builder *builder, uint64_t seed);

// By default the error is a bound where a formula gives one, and is measured against direct sums elsewhere. With true it
// is always measured, and with false it is not found.
ibf_status ibf_set_check(ibf_builder *builder,
                         bool check);

// Whether floats may be used where the tolerance has room, as they may by default.
ibf_status ibf_set_single_precision(ibf_builder *builder, bool allowed);

// Whether the operator is the real part of its sum, whose adjoint takes the real part of u. By default it is not.
ibf_status ibf_set_real(ibf_builder *builder,
                        bool real);

// Plans, builds and checks the operator. If that fails, `*op` is null.
ibf_status ibf_build(const ibf_builder *builder, ibf_operator **op);

// Makes an operator like `old`, with the targets, the sources and the constants that `changes` has. Whatever else is set
// there is not read. This is faster than ibf_build, since all that still holds is kept. `old` stays valid, and the two share
// their threads. If it fails, `*op` is null.
ibf_status ibf_replace(const ibf_operator *old,
                       const ibf_builder *changes,
                       ibf_operator **op);

// u = K g, for a number of `vectors` that lie one after another. The lengths are those of one vector, and must be
// the numbers of sources and of targets.
ibf_status ibf_apply(const ibf_operator *op,
                     const ibf_complex *g,
                     size_t g_length,
                     ibf_complex *u,
                     size_t u_length,
                     size_t vectors);

// The same for the conjugate transpose, from u to g. This is not the inverse.
ibf_status ibf_adjoint(const ibf_operator *op,
                       const ibf_complex *u,
                       size_t u_length,
                       ibf_complex *g,
                       size_t g_length,
                       size_t vectors);

// The numbers of targets and of sources.
ibf_status ibf_shape(const ibf_operator *op, size_t *targets, size_t *sources);

// A text about the build, by its `name`: the "summary" in one line, the "method", or the "evidence" for the error, which is
// "bound", "measured" or empty. It lasts as long as `op`.
ibf_status ibf_report_text(const ibf_operator *op,
                           const char *name,
                           const char **text);

// A figure of the build, by its `name`: "error" (NaN if the check was off), "tolerance", "floor", "direct_share",
// "entries", "bytes", "build_seconds" or "retries".
ibf_status ibf_report_number(const ibf_operator *op,
                             const char *name,
                             double *value);

// Measures the relative error now, against direct sums on fresh samples. It takes a few applies.
ibf_status ibf_check(const ibf_operator *op, double *error);

// Writes the operator to a file, for any interface of ibf to read. If that fails, a file that was there stays
// whole. One from callbacks can be saved only with the method fourier, ibf, mibf or skeleton.
ibf_status ibf_save(const ibf_operator *op, const char *path);

// Reads an operator that this release or an earlier one saved, to run on this many `threads`, or on all cores
// for 0. If that fails, `*op` is null.
ibf_status ibf_load(const char *path, size_t threads, ibf_operator **op);

// Frees an operator, which may be null, and ends its threads unless another shares them.
void ibf_free(ibf_operator *op);

// Makes the default options: no damping, a tolerance of 1e-6, and up to 1000 iterations.
ibf_status ibf_solver_new(ibf_solver **solver);

// Frees a solver, which may be null.
void ibf_solver_free(ibf_solver *solver);

// The factor on |g| in what is minimised, |K g - u|^2 + (damping |g|)^2.
ibf_status ibf_solver_set_damping(ibf_solver *solver, double damping);

// Stops when the gradient of that has fallen to this share of its first value.
ibf_status ibf_solver_set_tolerance(ibf_solver *solver, double tolerance);

// Gives up after this many iterations.
ibf_status ibf_solver_set_max_iterations(ibf_solver *solver, size_t iterations);

// Whether the last iterate is then the result, in place of IBF_ACCURACY.
ibf_status ibf_solver_set_early_stopping(ibf_solver *solver, bool allowed);

// How much the squared misfit at each of `length` targets counts. Each weight is finite, and 0 or more. They are copied.
ibf_status ibf_solver_set_weights(ibf_solver *solver,
                                  const double *weights,
                                  size_t length);

// The g to begin with, in place of zeros, with a value for each of `length` sources. It is copied.
ibf_status ibf_solver_set_start(ibf_solver *solver, const ibf_complex *start, size_t length);

// Of the last solve that this thread finished: an estimate from below of the `condition` number, and one of the `uncertainty` of g, relative
// to its norm. Both are NaN if it took no iterations, and either place may be null. An uncertainty far over the tolerance calls for damping.
ibf_status ibf_solve_condition(double *condition,
                               double *uncertainty);

// Finds the g that fits u best. `solver` may be null for the default options, and so may the places for the
// `iterations` that were done and for the `residual`, |K g - u| / |u|.
ibf_status ibf_solve(const ibf_operator *op,
                     const ibf_complex *u,
                     size_t u_length,
                     ibf_complex *g,
                     size_t g_length,
                     const ibf_solver *solver,
                     size_t *iterations,
                     double *residual);

// Why the last call on this thread that returns a status failed; empty if it succeeded. The text lasts until
// the next such call on this thread.
const char *ibf_message(void);

// The version of the library, such as "0.1.0".
const char *ibf_version(void);

#ifdef __cplusplus
}  // extern "C"
#endif  // __cplusplus

#endif  /* IBF_H */
