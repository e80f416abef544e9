// A model as the callbacks of one run.
#pragma once

#include "driver/config.hpp"
#include "driver/system/held_switches.hpp"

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

    ModelPoint at(double t, const double* y, const double* yp = nullptr) const {
        return {t, y, yp, config_->sensitivities.parameters.data() - unnamed_parameters()};
    }
    Problem::ModelCosts costs() const;
    HeldSwitches& switches() { return switches_; }
    /// Sets the derivatives by t, y and the named parameters, in this order, of an event function of the
    /// model or the argument of a switch.
    void find_gradient(const ModelPoint& point, bool of_switch, Index number, double* gradient);
    /// Whether f is continuous within a step.
    bool has_no_jumps() const {
        return model_->traits(config_->locates_switches).is_continuous && !switches_.any_is_free();
    }
    /// Whether the equations have jumped at the switches just passed. They have only a kink if the two
    /// branches meet within a tolerance of the point.
    bool has_jumped(const ModelPoint& point);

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
    Matrix by_state_;
    Matrix by_slope_;  ///< of F, or of M y'
    Matrix by_time_;
    Matrix by_parameters_;
    std::array<std::array<Matrix, 3>, 2> gradients_;  ///< of the events and of the switches
    Buffer room_;  ///< for the lanes, the factors of a product, or a moved point
};

}  // namespace stiffrk
