! The functions of model.h as they are, with c_ in place of stiffrk_.
module c_stiffrk_model
    use, intrinsic :: iso_c_binding
    implicit none

    interface
        type(c_ptr) function c_model_create(n, parameter_count) bind(c, name="stiffrk_model_create")
            import
            integer(c_int32_t), value :: n, parameter_count
        end function
        subroutine c_model_destroy(model) bind(c, name="stiffrk_model_destroy")
            import
            type(c_ptr), value :: model
        end subroutine
        pure type(c_ptr) function c_model_message(model) bind(c, name="stiffrk_model_message")
            import
            type(c_ptr), value :: model
        end function
        integer(c_int32_t) function c_model_constant(model, value) bind(c, name="stiffrk_model_constant")
            import
            type(c_ptr), value :: model
            real(c_double), value :: value
        end function
        integer(c_int32_t) function c_model_node(model, operation, a, b, c) bind(c, name="stiffrk_model_node")
            import
            type(c_ptr), value :: model
            integer(c_int32_t), value :: operation, a, b, c
        end function
        integer(c_int32_t) function c_model_append(model, count, nodes, constant_count, constants) &
            bind(c, name="stiffrk_model_append")
            import
            type(c_ptr), value :: model
            integer(c_int32_t), value :: count, constant_count
            integer(c_int32_t), intent(in) :: nodes(*)
            real(c_double), intent(in) :: constants(*)
        end function
        integer(c_int32_t) function c_model_table(model, count, knots, values) &
            bind(c, name="stiffrk_model_table")
            import
            type(c_ptr), value :: model
            integer(c_int32_t), value :: count
            real(c_double), intent(in) :: knots(*), values(*)
        end function
        integer(c_int32_t) function c_model_set_output(model, output, count, nodes) &
            bind(c, name="stiffrk_model_set_output")
            import
            type(c_ptr), value :: model
            integer(c_int32_t), value :: output, count
            integer(c_int32_t), intent(in) :: nodes(*)
        end function
        integer(c_int32_t) function c_model_finish(model) bind(c, name="stiffrk_model_finish")
            import
            type(c_ptr), value :: model
        end function
        integer(c_int64_t) function c_model_property(model, property) bind(c, name="stiffrk_model_property")
            import
            type(c_ptr), value :: model
            integer(c_int32_t), value :: property
        end function
        integer(c_int32_t) function c_model_evaluate(model, output, t, y, yp, parameters, values) &
            bind(c, name="stiffrk_model_evaluate")
            import
            type(c_ptr), value :: model
            integer(c_int32_t), value :: output
            real(c_double), value :: t
            real(c_double), intent(in) :: y(*)
            real(c_double), intent(in), optional :: yp(*), parameters(*)
            real(c_double), intent(inout) :: values(*)
        end function
        integer(c_int32_t) function c_model_pattern(model, output, by, starts, rows) &
            bind(c, name="stiffrk_model_pattern")
            import
            type(c_ptr), value :: model
            integer(c_int32_t), value :: output, by
            integer(c_int32_t), intent(inout), optional :: starts(*), rows(*)
        end function
        integer(c_int32_t) function c_model_derivative(model, output, by, t, y, yp, parameters, values) &
            bind(c, name="stiffrk_model_derivative")
            import
            type(c_ptr), value :: model
            integer(c_int32_t), value :: output, by
            real(c_double), value :: t
            real(c_double), intent(in) :: y(*)
            real(c_double), intent(in), optional :: yp(*), parameters(*)
            real(c_double), intent(inout) :: values(*)
        end function
        integer(c_int32_t) function c_model_product(model, output, by, transposed, t, y, yp, parameters, v, &
            product) bind(c, name="stiffrk_model_product")
            import
            type(c_ptr), value :: model
            integer(c_int32_t), value :: output, by, transposed
            real(c_double), value :: t
            real(c_double), intent(in) :: y(*), v(*)
            real(c_double), intent(in), optional :: yp(*), parameters(*)
            real(c_double), intent(inout) :: product(*)
        end function
        type(c_ptr) function c_create_from_model(model, user) bind(c, name="stiffrk_create_from_model")
            import
            type(c_ptr), value :: model, user
        end function
        type(c_ptr) function c_ensemble_create_from_model(model, extra) &
            bind(c, name="stiffrk_ensemble_create_from_model")
            import
            type(c_ptr), value :: model
            integer(c_int32_t), value :: extra
        end function
        integer(c_int32_t) function c_set_switching(solver, locates) bind(c, name="stiffrk_set_switching")
            import
            type(c_ptr), value :: solver
            integer(c_int32_t), value :: locates
        end function
        integer(c_int32_t) function c_replace_model(solver, model) bind(c, name="stiffrk_replace_model")
            import
            type(c_ptr), value :: solver, model
        end function
    end interface
end module c_stiffrk_model
