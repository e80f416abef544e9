! The type whose arithmetic builds a model, and what its operators share.
module expression_stiffrk
    use, intrinsic :: iso_c_binding
    use c_stiffrk_model
    implicit none

    ! A copy refers to the same model.
    type :: stiffrk_model
        type(c_ptr) :: handle = c_null_ptr
        integer :: n = 0, parameter_count = 0
        integer, pointer :: event_count => null()
        character(128), pointer :: message => null()  ! of a failure that the C library never saw
    end type

    ! A node of a model, or a number that belongs to none yet.
    type :: stiffrk_expression
        type(c_ptr) :: model = c_null_ptr
        integer(c_int32_t) :: node = -1
        real(c_double) :: value = 0
    end type

    interface assignment(=)
        module procedure assign_double, assign_single, assign_integer
    end interface

contains

    elemental subroutine assign_double(a, b)
        type(stiffrk_expression), intent(out) :: a
        real(c_double), intent(in) :: b
        a%value = b
    end subroutine

    elemental subroutine assign_single(a, b)
        type(stiffrk_expression), intent(out) :: a
        real(c_float), intent(in) :: b
        a%value = b
    end subroutine

    elemental subroutine assign_integer(a, b)
        type(stiffrk_expression), intent(out) :: a
        integer, intent(in) :: b
        a%value = b
    end subroutine

    elemental type(stiffrk_expression) function number(value)
        real(c_double), intent(in) :: value
        number%value = value
    end function

    elemental real(c_double) function truth(holds)
        logical, intent(in) :: holds
        truth = merge(1, 0, holds)
    end function

    ! -1, which the model refuses, for a node of another.
    integer(c_int32_t) function node_in(model, a) result(node)
        type(c_ptr), intent(in) :: model
        type(stiffrk_expression), intent(in) :: a
        node = merge(a%node, -1_c_int32_t, c_associated(a%model, model))
        if (.not. c_associated(a%model)) node = c_model_constant(model, a%value)
    end function

    logical function are_numbers(operands)
        type(stiffrk_expression), intent(in) :: operands(:)
        integer :: k
        are_numbers = .not. any([(c_associated(operands(k)%model), k=1, size(operands))])
    end function

    ! Of up to three operands, which are not all numbers.
    type(stiffrk_expression) function applied(operation, operands) result(c)
        integer, intent(in) :: operation
        type(stiffrk_expression), intent(in) :: operands(:)
        integer(c_int32_t) :: nodes(3)
        integer :: k
        do k = 1, size(operands)
            if (c_associated(operands(k)%model)) c%model = operands(k)%model
        end do
        nodes = 0
        do k = 1, size(operands)
            nodes(k) = node_in(c%model, operands(k))
        end do
        c%node = c_model_node(c%model, int(operation, c_int32_t), nodes(1), nodes(2), nodes(3))
    end function

end module expression_stiffrk
