// A model as the callbacks of one run.
#pragma once

#include "driver/config.hpp"
#include "driver/system/held_switches.hpp"
#include "driver/system/terms.hpp"

namespace stiffrk {

/// It is the `user` of its own callbacks.
class BoundModel {
  public:
    /// The config has passed `bind_model`, and outlives this. Throws a Refusal if a derivative does not fit
    /// its layout, and std::bad_alloc.
    BoundModel(const Config& config, std::shared_ptr<const model::Model> model);

    static int rhs(double t, const double* y, double* dydt, void* self);
    static int stages(int32_t count, const double* t, const double* y, double* dydt, int32_t ld, void* self);
    static int residual(double t, const double* y, const double* yp, double* residual, void* self);
    static int jacobian(double t, const double* y, double* matrix, int32_t ld, void* self);
    static int sparse_jacobian(double t, const double* y, double* values, void* self);
    static int product(double t, const double* y, const double* v, double* product, void* self);
    static int derivatives(double t, const double* y, const double* yp, double* by_y, double* by_yp,
                           int32_t ld, void* self);
    static int by_time(double t, const double* y, double* dfdt, void* self);
    static int by_parameters(double t, const double* y, double* matrix, int32_t ld, void* self);
    static int mass(double t, const double* y, double* values, void* self);
    void events(double t, const double* y, double* g);
    void handle(int32_t event, int64_t stop, double t, double* y);

    ModelPoint at(double t, const double* y, const double* yp = nullptr) const {
        return {t, y, yp, config_->sensitivities.parameters.data() - unnamed_parameters()};
    }
    Problem::ModelCosts costs() const;
    HeldSwitches& switches() { return switches_; }
    /// Of an event function of the model, or of the argument of a switch. Throws std::bad_alloc.
    void find_gradient(const ModelPoint& point, bool of_switch, Index number, Terms& terms);
    /// Throws std::bad_alloc.
    void differentiate_handler(int32_t event, int64_t stop, const ModelPoint& point, Terms& terms);
    const SparseMatrix& jacobian_pattern() const { return *by_state_.pattern; }
    /// In the order of that pattern.
    const double* jacobian_entries(double t, const double* y) { return find_entries(by_state_, at(t, y)); }
    /// Sets `out` to df/dp v, or to its transpose times v. All the model's parameters must be named.
    void multiply_by_parameters(bool transposed, double t, const double* y, const double* v, double* out);
    /// Whether f may rise and fall by itself between two switches.
    bool may_pulse() const { return !model_->traits(true).is_polynomial_in_time; }
    /// Whether f is continuous within a step.
    bool has_no_jumps() const {
        return model_->traits(config_->locates_switches).is_continuous && !switches_.any_is_free();
    }
    /// What the switches just passed have done to the equations. They have only a kink if the two branches
    /// differ, but meet within a tolerance of the point.
    enum class Effect : uint8_t { none, kink, jump };
    Effect find_effect(const ModelPoint& point);
    /// Sets the jump of f that each switch just passed makes by itself, `stride` apart, and says whether they
    /// add up to the whole.
    bool split_jump(const ModelPoint& point, double* parts, Index stride);
    /// HeldSwitches::hold_clear, for those that are a tolerance or more from their place.
    bool hold_clear_switches(double t, const double* y);

  private:
    /// A derivative, and for each entry its row in the solver's storage.
    struct Matrix {
        model::Kernel kernel;
        const SparseMatrix* pattern = nullptr;
        std::vector<int32_t> rows;
        std::vector<double> values;  ///< twice the entries
    };

    /// A member of an ensemble may name only its last ones.
    Index unnamed_parameters() const {
        return model_->parameters() - std::ssize(config_->sensitivities.parameters);
    }
    void lay_out(Matrix& matrix, int32_t output, model::Op by, const JacobianConfig& layout) const;
    void find_terms(int32_t output, const double* inputs, const ModelPoint& point, Index row, Terms& terms);
    const double* move(const double* y, double tolerances);
    void evaluate(model::Kernel& kernel, const ModelPoint& point, double* results, Index count);
    const double* find_entries(Matrix& matrix, const ModelPoint& point);
    void fill(Matrix& matrix, const ModelPoint& point, double* storage, Index ld, Index first_column = 0);

    const Config* config_;
    std::shared_ptr<const model::Model> model_;
    HeldSwitches switches_;
    model::Kernel equations_;
    model::Kernel stages_;
    model::Kernel product_;
    model::Kernel events_;
    model::Kernel handler_;
    std::array<model::Kernel, 2> parameter_products_;
    Matrix by_state_;
    Matrix by_slope_;  ///< of F, or of M y'
    Matrix by_time_;
    Matrix by_parameters_;
    std::array<std::array<Matrix, 3>, 3> gradients_;  ///< of the events, the handler and the switches
    Buffer room_;  ///< for the lanes, the factors of a product, or a moved point
};

}  // namespace stiffrk
