// A thin C++17 layer over dasyflexa.h, which documents every call, the ownership of arrays and
// the threads that callbacks run on.
//
// Objects own their handles and can be moved. A refused call throws dasyflexa::Error. An
// exception that a callback throws ends the solve, and solve() throws it again.
#ifndef DASYFLEXA_HPP
#define DASYFLEXA_HPP

#include "dasyflexa.h"

#include <cstddef>
#include <exception>
#include <iterator>
#include <limits>
#include <memory>
#include <mutex>
#include <stdexcept>
#include <string>
#include <type_traits>
#include <utility>
#include <vector>

namespace dasyflexa {

class Error : public std::runtime_error {
public:
    Error(dfx_error code, const std::string &message) : std::runtime_error(message), code_(code) {}
    dfx_error code() const noexcept { return code_; }

private:
    dfx_error code_;
};

// Also for the C functions that have no method here: check(dfx_set_seed(solver.get(), 7)).
inline void check(dfx_error code) {
    if (code != DFX_OK) throw Error(code, dfx_last_error());
}

enum class Status : dfx_status {
    converged = DFX_CONVERGED,
    sweep_limit = DFX_SWEEP_LIMIT,
    time_limit = DFX_TIME_LIMIT,
    interrupted = DFX_INTERRUPTED,
    diverged = DFX_DIVERGED,
    stalled = DFX_STALLED,
};

// An array that someone else owns. Wherever an array is wanted, anything with std::data and
// std::size will do: a Span, a vector, a std::array. One that is borrowed cannot be a temporary.
template <class T> class Span {
public:
    Span(T *data, std::size_t size) noexcept : data_(data), size_(size) {}
    T *data() const noexcept { return data_; }
    std::size_t size() const noexcept { return size_; }
    T *begin() const noexcept { return data_; }
    T *end() const noexcept { return data_ + size_; }
    T &operator[](std::size_t at) const noexcept { return data_[at]; }

private:
    T *data_;
    std::size_t size_;
};

namespace detail {

constexpr dfx_type type_of(const float *) { return DFX_F32; }
constexpr dfx_type type_of(const double *) { return DFX_F64; }
constexpr dfx_type type_of(const int32_t *) { return DFX_I32; }
constexpr dfx_type type_of(const int64_t *) { return DFX_I64; }

template <class T> struct IsSpan : std::false_type {};
template <class T> struct IsSpan<Span<T>> : std::true_type {};

template <class... Arrays> constexpr void borrow() {
    static_assert(((std::is_lvalue_reference_v<Arrays> || IsSpan<Arrays>::value) && ...),
                  "the solver borrows this array, so it cannot be a temporary");
}

inline void require(bool holds, const char *message) {
    if (!holds) throw Error(DFX_ERROR_INPUT, message);
}

// The length that the arrays share.
template <class Int = int64_t, class First, class... Rest>
Int length(const First &first, const Rest &...rest) {
    const std::size_t size = std::size(first);
    require(((std::size(rest) == size) && ...), "the arrays differ in length");
    require(size <= static_cast<std::size_t>(std::numeric_limits<Int>::max()), "an array is too long");
    return static_cast<Int>(size);
}

// How many items of `each` values an array holds.
template <class Values> int32_t items(const Values &values, int64_t each) {
    require(each > 0 && length(values) % each == 0, "an array does not hold a whole number of items");
    return static_cast<int32_t>(length<int32_t>(values) / each);
}

template <class Values> void check_dense(int32_t rows, int32_t cols, const Values &values) {
    require(length(values) == int64_t{rows} * cols, "a dense matrix needs rows * cols values");
}

// The number of columns of a compressed matrix.
template <class Starts, class Indices, class Values>
int32_t columns(const Starts &starts, const Indices &indices, const Values &values) {
    const int32_t cols = length<int32_t>(starts) - 1;
    require(cols >= 0 && std::data(starts)[cols] == length(indices, values),
            "the last start must be the number of values");
    return cols;
}

struct Destroy {
    void operator()(dfx_solver *solver) const noexcept { dfx_destroy(&solver); }
    void operator()(dfx_model *model) const noexcept { dfx_model_destroy(&model); }
};

// Keeps the first exception that a callback throws, on any thread.
class Trap {
public:
    template <class Body> int32_t run(Body body) noexcept {
        try {
            return body();
        } catch (...) {
            const std::lock_guard<std::mutex> lock(mutex_);
            if (!first_) first_ = std::current_exception();
            return 1;
        }
    }

    void rethrow() {
        std::unique_lock<std::mutex> lock(mutex_);
        const std::exception_ptr thrown = std::exchange(first_, nullptr);
        lock.unlock();
        if (thrown) std::rethrow_exception(thrown);
    }

private:
    std::mutex mutex_;
    std::exception_ptr first_;
};

template <class Callable> struct Context {
    Callable callable;
    Trap &trap;
};

} // namespace detail

class Model {
public:
    dfx_model *get() const noexcept { return handle_.get(); }
    void save(const std::string &path) const { check(dfx_model_save(get(), path.c_str())); }

protected:
    explicit Model(dfx_model *owned) noexcept : handle_(owned) {}

    static dfx_model *open(const std::string &path) {
        dfx_model *model = nullptr;
        check(dfx_model_load(&model, 0, path.c_str()));
        return model;
    }

private:
    std::unique_ptr<dfx_model, detail::Destroy> handle_;
};

class CompletionModel : public Model {
public:
    // Takes ownership of the handle.
    explicit CompletionModel(dfx_model *owned) : Model(owned) {
        check(dfx_completion_shape(get(), &rows_, &cols_, &rank_));
    }

    static CompletionModel load(const std::string &path) { return CompletionModel(open(path)); }

    int32_t rows() const noexcept { return rows_; }
    int32_t cols() const noexcept { return cols_; }
    int32_t rank() const noexcept { return rank_; }

    std::vector<double> row_factors() const {
        std::vector<double> factors(static_cast<std::size_t>(int64_t{rows_} * rank_));
        check(dfx_completion_factors(get(), factors.data(), nullptr));
        return factors;
    }

    std::vector<double> col_factors() const {
        std::vector<double> factors(static_cast<std::size_t>(int64_t{cols_} * rank_));
        check(dfx_completion_factors(get(), nullptr, factors.data()));
        return factors;
    }

    double predict(int32_t row, int32_t col) const {
        double prediction = 0;
        check(dfx_completion_predict(get(), 1, &row, &col, &prediction));
        return prediction;
    }

    // The row's best unseen columns, best first: `top` of them, if there are as many.
    std::vector<int32_t> recommend(int32_t row, int32_t top) const {
        return best_of(dfx_completion_recommend, row, top);
    }

    // The same for the columns most like `col`.
    std::vector<int32_t> similar(int32_t col, int32_t top) const {
        return best_of(dfx_completion_similar, col, top);
    }

    template <class Rows, class Cols, class Values>
    CompletionModel fold_in(int32_t rows, const Rows &row_indices, const Cols &col_indices,
                            const Values &values) const {
        dfx_model *folded = nullptr;
        check(dfx_completion_fold_in(get(), rows, detail::length(row_indices, col_indices, values),
                                     std::data(row_indices), std::data(col_indices), std::data(values),
                                     nullptr, detail::type_of(std::data(values)), &folded));
        return CompletionModel(folded);
    }

private:
    template <class Lister>
    std::vector<int32_t> best_of(Lister list, int32_t index, int32_t top) const {
        top = top < cols_ ? top : cols_;
        std::vector<int32_t> best(static_cast<std::size_t>(top > 0 ? top : 0));
        check(list(get(), 1, &index, top, best.data(), nullptr));
        while (!best.empty() && best.back() < 0) best.pop_back();
        return best;
    }

    int32_t rows_ = 0, cols_ = 0, rank_ = 0;
};

class RegressionModel : public Model {
public:
    // Takes ownership of the handle.
    explicit RegressionModel(dfx_model *owned) : Model(owned) {
        check(dfx_regression_features(get(), &features_));
    }

    static RegressionModel load(const std::string &path) { return RegressionModel(open(path)); }

    std::vector<double> coefficients() const {
        std::vector<double> values(static_cast<std::size_t>(features_));
        check(dfx_regression_coefficients(get(), values.data(), nullptr));
        return values;
    }

    double intercept() const {
        double value = 0;
        check(dfx_regression_coefficients(get(), nullptr, &value));
        return value;
    }

    // From a column-major matrix.
    template <class Values> std::vector<double> predict(int32_t rows, const Values &values) const {
        detail::check_dense(rows, features_, values);
        std::vector<double> predictions(static_cast<std::size_t>(rows > 0 ? rows : 0));
        check(dfx_regression_predict_dense(get(), rows, features_, rows, std::data(values),
                                           detail::type_of(std::data(values)), predictions.data()));
        return predictions;
    }

    // From compressed columns.
    template <class Starts, class Indices, class Values>
    std::vector<double> predict(int32_t rows, const Starts &starts, const Indices &row_indices,
                                const Values &values) const {
        std::vector<double> predictions(static_cast<std::size_t>(rows > 0 ? rows : 0));
        check(dfx_regression_predict_sparse(get(), rows, detail::columns(starts, row_indices, values),
                                            std::data(starts), detail::type_of(std::data(starts)),
                                            std::data(row_indices), std::data(values),
                                            detail::type_of(std::data(values)), predictions.data()));
        return predictions;
    }

    // These four are for a multinomial model, whose numbers go class by class.
    int32_t classes() const {
        int32_t count = 0;
        check(dfx_multinomial_classes(get(), &count));
        return count;
    }

    std::vector<double> class_coefficients() const {
        std::vector<double> values = for_classes(features_);
        check(dfx_multinomial_coefficients(get(), values.data(), nullptr));
        return values;
    }

    std::vector<double> class_intercepts() const {
        std::vector<double> values = for_classes(1);
        check(dfx_multinomial_coefficients(get(), nullptr, values.data()));
        return values;
    }

    template <class Values> std::vector<double> probabilities(int32_t rows, const Values &values) const {
        detail::check_dense(rows, features_, values);
        std::vector<double> chances = for_classes(rows);
        check(dfx_multinomial_predict_dense(get(), rows, features_, rows, std::data(values),
                                            detail::type_of(std::data(values)), chances.data()));
        return chances;
    }

    template <class Starts, class Indices, class Values>
    std::vector<double> probabilities(int32_t rows, const Starts &starts, const Indices &row_indices,
                                      const Values &values) const {
        std::vector<double> chances = for_classes(rows);
        check(dfx_multinomial_predict_sparse(get(), rows, detail::columns(starts, row_indices, values),
                                             std::data(starts), detail::type_of(std::data(starts)),
                                             std::data(row_indices), std::data(values),
                                             detail::type_of(std::data(values)), chances.data()));
        return chances;
    }

private:
    std::vector<double> for_classes(int32_t each) const {
        return std::vector<double>(static_cast<std::size_t>(int64_t{classes()} * (each > 0 ? each : 0)));
    }

    int32_t features_ = 0;
};

class Solver {
public:
    dfx_solver *get() const noexcept { return handle_.get(); }

    void set_tolerance(double tolerance) { check(dfx_set_tolerance(get(), tolerance)); }
    void set_max_sweeps(int64_t sweeps) { check(dfx_set_max_sweeps(get(), sweeps)); }
    void set_time_limit(double seconds) { check(dfx_set_time_limit(get(), seconds)); }
    void set_threads(int32_t threads) { check(dfx_set_threads(get(), threads)); }
    void set_pinning(bool enabled) { check(dfx_set_pinning(get(), enabled)); }
    void set_stack_size(int64_t bytes) { check(dfx_set_stack_size(get(), bytes)); }
    void set_seed(int64_t seed) { check(dfx_set_seed(get(), seed)); }
    void set_deterministic(bool enabled) { check(dfx_set_deterministic(get(), enabled)); }
    void set_cpus(const std::vector<int32_t> &cpus) {
        check(dfx_set_cpus(get(), detail::length<int32_t>(cpus), cpus.data()));
    }

    // bool progress(const dfx_sample &) returns true to go on.
    template <class Progress> void set_progress(Progress progress) {
        auto context = make_context(std::move(progress));
        const auto thunk = [](void *raw, const dfx_sample *sample) noexcept {
            auto &self = *static_cast<detail::Context<Progress> *>(raw);
            return self.trap.run([&] { return self.callable(*sample) ? 0 : 1; });
        };
        check(dfx_set_progress(get(), thunk, context.get()));
        progress_ = std::move(context);
    }

    Status solve() {
        dfx_status status = DFX_DIVERGED;
        finish(dfx_solve(get(), &status));
        return static_cast<Status>(status);
    }

    // From any thread.
    void cancel() const noexcept { dfx_cancel(get()); }

    // A number of the last solve's report, such as "seconds.solve".
    double report(const std::string &key) const {
        double value = 0;
        check(dfx_report_number(get(), key.c_str(), &value));
        return value;
    }

    // Those of the last solve.
    std::vector<std::string> warnings() const {
        std::vector<std::string> all;
        for (const char *text = nullptr;; all.emplace_back(text)) {
            check(dfx_report_warning(get(), detail::length<int32_t>(all), &text));
            if (!text) return all;
        }
    }

protected:
    explicit Solver(dfx_error (*create)(dfx_solver **, int32_t)) {
        dfx_solver *solver = nullptr;
        check(create(&solver, 0));
        handle_.reset(solver);
    }

    template <class Callable> auto make_context(Callable callable) {
        using Context = detail::Context<Callable>;
        return std::make_shared<Context>(Context{std::move(callable), *trap_});
    }

    // Ends a call that ran callbacks. A solver that was moved from has no trap.
    void finish(dfx_error code) {
        if (trap_ && code != DFX_ERROR_BUSY) trap_->rethrow();
        check(code);
    }

private:
    std::unique_ptr<detail::Trap> trap_ = std::make_unique<detail::Trap>();
    std::shared_ptr<void> progress_;
    std::unique_ptr<dfx_solver, detail::Destroy> handle_;
};

class Completion : public Solver {
public:
    Completion() : Solver(dfx_completion_create) {}

    template <class Rows, class Cols, class Values>
    void set_entries(int32_t rows, int32_t cols, Rows &&row_indices, Cols &&col_indices, Values &&values) {
        detail::borrow<Rows, Cols, Values>();
        check(dfx_completion_set_entries(get(), rows, cols, detail::length(row_indices, col_indices, values),
                                         std::data(row_indices), std::data(col_indices),
                                         std::data(values), detail::type_of(std::data(values))));
    }

    template <class Values> void set_values(Values &&values) {
        detail::borrow<Values>();
        check(dfx_completion_set_values(get(), detail::length(values), std::data(values),
                                        detail::type_of(std::data(values))));
    }

    template <class Weights> void set_weights(Weights &&weights) {
        detail::borrow<Weights>();
        check(dfx_completion_set_weights(get(), detail::length(weights), std::data(weights),
                                         detail::type_of(std::data(weights))));
    }

    void set_rank(int32_t rank) { check(dfx_completion_set_rank(get(), rank)); }
    void set_lambda(double lambda) { check(dfx_completion_set_lambda(get(), lambda)); }
    void set_scale(int32_t scale) { check(dfx_completion_set_scale(get(), scale)); }
    void set_refit(double variance) { check(dfx_completion_set_refit(get(), variance)); }
    void set_implicit(bool enabled) { check(dfx_completion_set_implicit(get(), enabled)); }
    void set_confidence(double confidence) { check(dfx_completion_set_confidence(get(), confidence)); }
    void set_counts(int32_t counts) { check(dfx_completion_set_counts(get(), counts)); }
    void set_bias(bool enabled) { check(dfx_completion_set_bias(get(), enabled)); }
    void set_nonnegative(bool enabled) { check(dfx_completion_set_nonnegative(get(), enabled)); }
    void warm_start(const CompletionModel &model) { check(dfx_warm_start(get(), model.get())); }

    CompletionModel model(bool with_seen = true) const {
        dfx_model *copy = nullptr;
        check(dfx_completion_get_model(get(), with_seen, &copy));
        return CompletionModel(copy);
    }
};

class Regression : public Solver {
public:
    Regression() : Solver(dfx_regression_create) {}

    // Column-major.
    template <class Values> void set_dense(int32_t rows, int32_t cols, Values &&values) {
        detail::borrow<Values>();
        detail::check_dense(rows, cols, values);
        check(dfx_regression_set_dense(get(), rows, cols, rows, std::data(values),
                                       detail::type_of(std::data(values))));
    }

    template <class Starts, class Indices, class Values>
    void set_sparse(int32_t rows, Starts &&starts, Indices &&row_indices, Values &&values) {
        detail::borrow<Starts, Indices, Values>();
        check(dfx_regression_set_sparse(get(), rows, detail::columns(starts, row_indices, values),
                                        std::data(starts), detail::type_of(std::data(starts)),
                                        std::data(row_indices), std::data(values),
                                        detail::type_of(std::data(values))));
    }

    template <class Targets> void set_targets(const Targets &targets) {
        check(dfx_regression_set_targets(get(), detail::length<int32_t>(targets), std::data(targets),
                                         detail::type_of(std::data(targets))));
    }

    void set_weights(const std::vector<double> &weights) {
        check(dfx_regression_set_weights(get(), detail::length<int32_t>(weights), weights.data(), DFX_F64));
    }
    void set_offsets(const std::vector<double> &offsets) {
        check(dfx_regression_set_offsets(get(), detail::length<int32_t>(offsets), offsets.data(), DFX_F64));
    }
    void set_bounds(const std::vector<double> &lower, const std::vector<double> &upper) {
        detail::length(lower, upper);
        check(dfx_regression_set_bounds(get(), detail::length<int32_t>(lower), lower.data(), upper.data()));
    }
    void set_fold_ids(const std::vector<int32_t> &ids) {
        check(dfx_regression_set_fold_ids(get(), detail::length<int32_t>(ids), ids.data()));
    }
    void set_l1_ratios(const std::vector<double> &ratios) {
        check(dfx_regression_set_l1_ratios(get(), detail::length<int32_t>(ratios), ratios.data()));
    }
    void set_path(const std::vector<double> &alphas) {
        check(dfx_regression_set_path(get(), detail::length<int32_t>(alphas), alphas.data()));
    }
    void set_default_path(int32_t count) { check(dfx_regression_set_path(get(), count, nullptr)); }
    void choose_alpha(int32_t folds = 5, int32_t path_length = 100) {
        check(dfx_regression_choose_alpha(get(), folds, path_length));
    }
    void set_selection(int32_t selection) { check(dfx_regression_set_selection(get(), selection)); }
    void set_measure(int32_t measure) { check(dfx_regression_set_measure(get(), measure)); }
    void set_penalty(int32_t penalty, double concavity = 0) {
        check(dfx_regression_set_penalty(get(), penalty, concavity));
    }
    void set_standardize(bool enabled) { check(dfx_regression_set_standardize(get(), enabled)); }
    void set_alpha(double alpha) { check(dfx_regression_set_alpha(get(), alpha)); }
    void set_alpha_ratio(double ratio) { check(dfx_regression_set_alpha_ratio(get(), ratio)); }
    void set_l1_ratio(double ratio) { check(dfx_regression_set_l1_ratio(get(), ratio)); }
    void set_loss(int32_t loss) { check(dfx_regression_set_loss(get(), loss)); }
    void set_intercept(bool enabled) { check(dfx_regression_set_intercept(get(), enabled)); }
    void warm_start(const RegressionModel &model) { check(dfx_warm_start(get(), model.get())); }

    RegressionModel model() const {
        dfx_model *copy = nullptr;
        check(dfx_regression_get_model(get(), &copy));
        return RegressionModel(copy);
    }

    // A model of the last path. If `alpha` is given, its alpha is written there.
    RegressionModel path_model(int32_t index, double *alpha = nullptr) const {
        dfx_model *copy = nullptr;
        check(dfx_regression_get_path_model(get(), index, alpha, &copy));
        return RegressionModel(copy);
    }

    struct Validation {
        std::vector<double> alphas, errors, standard_errors;
    };

    Validation validation() const {
        const std::vector<double> room(static_cast<std::size_t>(report("validation_length")));
        Validation curve{room, room, room};
        check(dfx_regression_get_validation(get(), curve.alphas.data(), curve.errors.data(),
                                            curve.standard_errors.data()));
        return curve;
    }
};

enum class Surrogate : int32_t {
    linear = DFX_SURROGATE_LINEAR,
    second_order = DFX_SURROGATE_SECOND_ORDER,
    convex = DFX_SURROGATE_CONVEX,
};

enum class Robust : int32_t { none = DFX_ROBUST_NONE, huber = DFX_ROBUST_HUBER, cauchy = DFX_ROBUST_CAUCHY };

// Its callbacks run on many threads at once. In their signatures, In is Span<const double> and Out
// is Span<double>.
class Graph : public Solver {
public:
    // A problem with no blocks yet, for add_blocks or set_quadratic.
    Graph() : Solver(dfx_graph_create) {}

    // Agent i owns block i, and its term also reads the blocks neighbours[i].
    Graph(const std::vector<int32_t> &block_sizes, const std::vector<std::vector<int32_t>> &neighbours)
        : Graph() {
        detail::length(block_sizes, neighbours);
        set_structure(block_sizes, neighbours, nullptr);
    }

    // The same, with each block's agent in `owners`.
    Graph(const std::vector<int32_t> &block_sizes, const std::vector<std::vector<int32_t>> &neighbours,
          const std::vector<int32_t> &owners)
        : Graph() {
        detail::length(block_sizes, owners);
        set_structure(block_sizes, neighbours, owners.data());
    }

    // Adds as many blocks of `size` coordinates as `start` holds, and returns the first one's number.
    int32_t add_blocks(int32_t size, const std::vector<double> &start) {
        const int32_t count = detail::items(start, size);
        check(dfx_graph_add_blocks(get(), count, size, start.data()));
        coordinates_ += start.size();
        return std::exchange(blocks_, blocks_ + count);
    }

    // Adds a term for each `arity` of `blocks`, and returns the first one's number.
    // void residual(int32_t item, In x, Out residuals, Out jacobian). Without the last parameter,
    // the library takes differences.
    template <class Residual>
    int32_t add_residuals(int32_t arity, const std::vector<int32_t> &blocks, int32_t inputs,
                          int32_t outputs, Residual residual) {
        constexpr bool has_jacobian = std::is_invocable_v<const Residual &, int32_t, In, Out, Out>;
        const int32_t count = detail::items(blocks, arity);
        const auto thunk = [](void *raw, int32_t item, int32_t n, const double *x, int32_t m,
                              double *residuals, [[maybe_unused]] double *jacobian) noexcept {
            if constexpr (has_jacobian)
                return run<Residual>(raw, item, span(x, n), span(residuals, m), span(jacobian, int64_t{m} * n));
            else
                return run<Residual>(raw, item, span(x, n), span(residuals, m));
        };
        terms_.push_back(make_context(std::move(residual)));
        return count_terms(count, dfx_graph_add_residuals(get(), count, arity, blocks.data(), inputs, outputs,
                                                          thunk, has_jacobian, terms_.back().get()));
    }

    // The same, for double evaluate(int32_t item, In x, Out gradient).
    template <class Evaluate>
    int32_t add_terms(int32_t arity, const std::vector<int32_t> &blocks, int32_t inputs, Evaluate evaluate) {
        const int32_t count = detail::items(blocks, arity);
        terms_.push_back(make_context(std::move(evaluate)));
        return count_terms(count, dfx_graph_add_terms(get(), count, arity, blocks.data(), inputs, evaluator<Evaluate>(),
                                                      has_gradient<Evaluate>, terms_.back().get()));
    }

    void set_term_weights(int32_t first, const std::vector<double> &weights) {
        check(dfx_graph_set_term_weights(get(), first, detail::length<int32_t>(weights), weights.data()));
    }

    void set_term_information(int32_t first, int32_t outputs, const std::vector<double> &matrices) {
        const int32_t count = detail::items(matrices, int64_t{outputs} * outputs);
        check(dfx_graph_set_term_information(get(), first, count, outputs, matrices.data()));
    }

    void set_term_loss(int32_t first, int32_t count, Robust loss, double scale) {
        check(dfx_graph_set_term_loss(get(), first, count, static_cast<int32_t>(loss), scale));
    }

    // 1/2 x.Qx + linear.x, with all of Q in compressed rows or columns.
    void set_quadratic(const std::vector<int32_t> &starts, const std::vector<int32_t> &indices,
                       const std::vector<double> &values, const std::vector<double> &linear,
                       const std::vector<int32_t> &block_sizes = {}) {
        const int32_t size = detail::columns(starts, indices, values);
        detail::require(size == detail::length(linear), "Q and the linear term differ in size");
        check(dfx_graph_set_quadratic(get(), size, starts.data(), indices.data(), values.data(), linear.data(),
                                      detail::length<int32_t>(block_sizes), block_sizes.data()));
        coordinates_ = linear.size();
    }

    void set_linear(const std::vector<double> &linear) {
        check(dfx_graph_set_linear(get(), detail::length<int32_t>(linear), linear.data()));
    }

    // double evaluate(int32_t agent, In x, Out gradient).
    template <class Evaluate> void set_evaluate(Evaluate evaluate) {
        static_assert(has_gradient<Evaluate>, "an agent's callback takes (agent, x, gradient)");
        keep(evaluate_, dfx_graph_set_evaluate, evaluator<Evaluate>(), std::move(evaluate));
    }

    // void hessian(int32_t agent, In x, Out hessian), in all the agent's inputs.
    template <class Hessian> void set_term_hessian(Hessian hessian) {
        const auto thunk = [](void *raw, int32_t agent, int32_t n, const double *x, double *out) noexcept {
            return run<Hessian>(raw, agent, span(x, n), span(out, int64_t{n} * n));
        };
        keep(term_hessian_, dfx_graph_set_term_hessian, thunk, std::move(hessian));
    }

    // The same, in the agent's own coordinates, for Surrogate::second_order.
    template <class Hessian> void set_hessian(Hessian hessian) {
        const auto thunk = [](void *raw, int32_t agent, int32_t n, const double *x, int32_t own, double *out) noexcept {
            return run<Hessian>(raw, agent, span(x, n), span(out, int64_t{own} * own));
        };
        keep(hessian_, dfx_graph_set_hessian, thunk, std::move(hessian));
    }

    void set_surrogate(Surrogate surrogate) {
        check(dfx_graph_set_surrogate(get(), static_cast<int32_t>(surrogate)));
    }

    void set_correction(bool enabled) { check(dfx_graph_set_correction(get(), enabled)); }
    void fix_blocks(int32_t first, int32_t count) { check(dfx_graph_fix_blocks(get(), first, count)); }
    void set_l2(int32_t first, int32_t count, double weight) { check(dfx_graph_set_l2(get(), first, count, weight)); }

    void set_simplex(int32_t first, int32_t count, double total) {
        check(dfx_graph_set_simplex(get(), first, count, total));
    }

    void set_ball(int32_t first, int32_t count, double radius, const std::vector<double> &centre = {}) {
        check(dfx_graph_set_ball(get(), first, count, detail::length<int32_t>(centre), centre.data(), radius));
    }

    // Two bounds for each coordinate of the problem.
    void set_all_bounds(const std::vector<double> &lower, const std::vector<double> &upper) {
        check(dfx_graph_set_all_bounds(get(), detail::length(lower, upper), lower.data(), upper.data()));
    }

    void set_elastic_net(int32_t first, int32_t count, double l1, double squared_l2) {
        check(dfx_graph_set_elastic_net(get(), first, count, l1, squared_l2));
    }

    void set_bounds(int32_t first, int32_t count, double lower, double upper) {
        check(dfx_graph_set_bounds(get(), first, count, 1, &lower, &upper));
    }

    void set_point(const std::vector<double> &values) {
        check(dfx_graph_set_point(get(), detail::length(values), values.data()));
    }

    std::vector<double> point() const {
        std::vector<double> values(coordinates_);
        check(dfx_graph_get_point(get(), detail::length(values), values.data()));
        return values;
    }

    void check_gradients(const std::vector<double> &at) {
        finish(dfx_graph_check_gradients(get(), detail::length(at), at.data()));
    }

private:
    using In = Span<const double>;
    using Out = Span<double>;

    template <class Evaluate>
    static constexpr bool has_gradient = std::is_invocable_v<const Evaluate &, int32_t, In, Out>;

    template <class T> static Span<T> span(T *data, int64_t size) noexcept {
        return Span<T>(data, static_cast<std::size_t>(size));
    }

    // Calls a callback that returns nothing.
    template <class Callable, class... Arguments> static int32_t run(void *raw, Arguments... arguments) noexcept {
        const auto &self = *static_cast<detail::Context<Callable> *>(raw);
        return self.trap.run([&] {
            self.callable(arguments...);
            return 0;
        });
    }

    template <class Evaluate> static dfx_evaluate_fn evaluator() {
        return [](void *raw, int32_t agent, int32_t n, const double *x, double *value,
                  [[maybe_unused]] double *gradient) noexcept {
            const auto &self = *static_cast<detail::Context<Evaluate> *>(raw);
            return self.trap.run([&] {
                if constexpr (has_gradient<Evaluate>) *value = self.callable(agent, span(x, n), span(gradient, n));
                else *value = self.callable(agent, span(x, n));
                return 0;
            });
        };
    }

    // Gives the solver a callback, which lives in `slot` until it is replaced.
    template <class Setter, class Thunk, class Callable>
    void keep(std::shared_ptr<void> &slot, Setter setter, Thunk thunk, Callable callable) {
        auto context = make_context(std::move(callable));
        check(setter(get(), thunk, context.get()));
        slot = std::move(context);
    }

    int32_t count_terms(int32_t count, dfx_error code) {
        if (code != DFX_OK) terms_.pop_back();
        check(code);
        return std::exchange(term_count_, term_count_ + count);
    }

    void set_structure(const std::vector<int32_t> &block_sizes,
                       const std::vector<std::vector<int32_t>> &neighbours, const int32_t *owners) {
        std::vector<int32_t> starts{0}, flat;
        for (const auto &list : neighbours) {
            flat.insert(flat.end(), list.begin(), list.end());
            starts.push_back(detail::length<int32_t>(flat));
        }
        check(dfx_graph_set_structure(get(), detail::length<int32_t>(neighbours), detail::length<int32_t>(block_sizes),
                                      block_sizes.data(), starts.data(), flat.data(), owners));
        for (const int32_t size : block_sizes) coordinates_ += static_cast<std::size_t>(size);
    }

    std::shared_ptr<void> evaluate_, hessian_, term_hessian_;
    std::vector<std::shared_ptr<void>> terms_;
    int32_t blocks_ = 0, term_count_ = 0;
    std::size_t coordinates_ = 0;
};

} // namespace dasyflexa

#endif
