// Callbacks on a grid, on each kind of method, and a callback that fails. `.ci/extras` links it to the static library.

#include <ibf.h>

#include <atomic>
#include <cmath>
#include <cstdio>
#include <cstdlib>
#include <memory>
#include <string>
#include <vector>

#define REQUIRE(condition) \
    if (!(condition)) std::fprintf(stderr, "line %d: %s; %s\n", __LINE__, #condition, ibf_message()), std::exit(1)
#define OK(call) REQUIRE((call) == IBF_OK)

using Vector = std::vector<ibf_complex>;
using Operator = std::unique_ptr<ibf_operator, decltype(&ibf_free)>;

// Waves from a line of emitters to a patch of a plane.
struct Wave {
    double turns_per_metre = 40;
    std::atomic<int> failure{0};
    // An operator that the callback tries to use.
    const ibf_operator *inner = nullptr;

    static double distance(const double *x, const double *xi) { return std::hypot(x[0] - xi[0], x[1]); }
};

extern "C" int phase(void *data, size_t targets, size_t x_dim, const double *x, size_t sources, size_t xi_dim,
                     const double *xi, double *out) {
    REQUIRE(x_dim == 2 && xi_dim == 1);
    const Wave &wave = *static_cast<Wave *>(data);
    for (size_t i = 0; i < targets; i++)
        for (size_t j = 0; j < sources; j++) *out++ = wave.turns_per_metre * Wave::distance(x + 2 * i, xi + j);
    if (wave.inner) REQUIRE(ibf_save(wave.inner, "inner.ibf") == IBF_INVALID);
    return wave.failure;
}

extern "C" int amplitude(void *, size_t targets, size_t, const double *x, size_t sources, size_t, const double *xi,
                         ibf_complex *out) {
    for (size_t i = 0; i < targets; i++)
        for (size_t j = 0; j < sources; j++) *out++ = ibf_complex(0, 1 / Wave::distance(x + 2 * i, xi + j));
    return 0;
}

int main() {
    const size_t counts[] = {40, 30}, targets = 1200, sources = 1500;
    std::vector<double> axes, xi;
    Vector g, u(targets), exact(targets);
    for (size_t count : counts)
        for (size_t k = 0; k < count; k++) axes.push_back(2 + k / 50.0);
    for (size_t j = 0; j < sources; j++) xi.push_back(2.5 + std::sin(j)), g.push_back(std::polar(1.0, 1e3 * std::cos(j)));

    Wave wave;
    for (size_t i = 0; i < targets; i++)
        for (size_t j = 0; j < sources; j++) {
            const double x[] = {axes[i / 30], axes[40 + i % 30]}, r = Wave::distance(x, &xi[j]);
            exact[i] += ibf_complex(0, 1 / r) * std::polar(1.0, 2 * std::acos(-1.0) * wave.turns_per_metre * r) * g[j];
        }

    ibf_builder *builder;
    OK(ibf_builder_new(&builder));
    OK(ibf_set_callback(builder, phase, amplitude, &wave));
    OK(ibf_set_target_grid(builder, 2, counts, axes.data()));
    OK(ibf_set_sources(builder, sources, 1, xi.data()));
    OK(ibf_set_tolerance(builder, 1e-5));
    OK(ibf_set_threads(builder, 2));
    ibf_operator *made;
    for (std::string method : {"direct", "matrix-free", "ibf"}) {
        OK(ibf_set_method(builder, method.c_str()));
        OK(ibf_build(builder, &made));
        const Operator op(made, ibf_free);
        const char *ran;
        OK(ibf_report_text(op.get(), "method", &ran));
        OK(ibf_apply(op.get(), g.data(), g.size(), u.data(), u.size(), 1));
        double wrong = 0, size = 0;
        for (size_t i = 0; i < targets; i++) wrong += std::norm(u[i] - exact[i]), size += std::norm(exact[i]);
        std::printf("C++, %s: against the plain sum %.1e\n", ran, std::sqrt(wrong / size));
        REQUIRE(ran == method && std::sqrt(wrong / size) <= 1e-5);

        // Stored factors no longer call back, and only they can be saved.
        wave.failure = 42, wave.inner = op.get();
        REQUIRE(ibf_apply(op.get(), g.data(), g.size(), u.data(), u.size(), 1) == (method == "ibf" ? IBF_OK : IBF_CALLBACK));
        REQUIRE(ibf_build(builder, &made) == IBF_CALLBACK && std::string(ibf_message()) == "the callback returned 42");
        wave.failure = 0, wave.inner = nullptr;
        OK(ibf_apply(op.get(), g.data(), g.size(), u.data(), u.size(), 1));
        REQUIRE(ibf_save(op.get(), "saved.ibf") == (method == "ibf" ? IBF_OK : IBF_FILE));
    }
    ibf_builder_free(builder);
}
