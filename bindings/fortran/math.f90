! Fortran's intrinsic functions, for expressions. They are not in the module stiffrk, since a program may have
! other uses for their names.
module stiffrk_math
    use expression_stiffrk, only: applied, are_numbers, c_double, number, stiffrk_expression
    use functions_stiffrk
    use operators_stiffrk
    use stiffrk_constants, only: STIFFRK_OP_SELECT
    implicit none
    private :: applied, are_numbers, c_double, number, STIFFRK_OP_SELECT
    private :: choice, choice_of_numbers, choice_or_number, number_or_choice, total, inner, weighted, product_with

    interface merge
        module procedure choice, choice_of_numbers, choice_or_number, number_or_choice
    end interface
    interface sum
        module procedure total
    end interface
    interface dot_product
        module procedure inner, weighted
    end interface
    interface matmul
        module procedure product_with
    end interface

contains

    impure elemental type(stiffrk_expression) function choice(tsource, fsource, mask)
        type(stiffrk_expression), intent(in) :: tsource, fsource, mask
        if (are_numbers([mask])) then
            choice = merge(tsource, fsource, mask%value /= 0)
        else
            choice = applied(STIFFRK_OP_SELECT, [mask, tsource, fsource])
        end if
    end function

    impure elemental type(stiffrk_expression) function choice_of_numbers(tsource, fsource, mask)
        real(c_double), intent(in) :: tsource, fsource
        type(stiffrk_expression), intent(in) :: mask
        choice_of_numbers = choice(number(tsource), number(fsource), mask)
    end function

    impure elemental type(stiffrk_expression) function choice_or_number(tsource, fsource, mask)
        type(stiffrk_expression), intent(in) :: tsource, mask
        real(c_double), intent(in) :: fsource
        choice_or_number = choice(tsource, number(fsource), mask)
    end function

    impure elemental type(stiffrk_expression) function number_or_choice(tsource, fsource, mask)
        real(c_double), intent(in) :: tsource
        type(stiffrk_expression), intent(in) :: fsource, mask
        number_or_choice = choice(number(tsource), fsource, mask)
    end function

    type(stiffrk_expression) function total(array)
        type(stiffrk_expression), intent(in) :: array(:)
        integer :: k
        total = number(0.0_c_double)
        do k = 1, size(array)
            total = total + array(k)
        end do
    end function

    type(stiffrk_expression) function inner(a, b)
        type(stiffrk_expression), intent(in) :: a(:), b(:)
        inner = total(a*b)
    end function

    type(stiffrk_expression) function weighted(a, b)
        real(c_double), intent(in) :: a(:)
        type(stiffrk_expression), intent(in) :: b(:)
        weighted = total(pack(a, a /= 0)*pack(b, a /= 0))
    end function

    function product_with(matrix, vector) result(c)
        real(c_double), intent(in) :: matrix(:, :)
        type(stiffrk_expression), intent(in) :: vector(:)
        type(stiffrk_expression) :: c(size(matrix, 1))
        integer :: i
        do i = 1, size(c)
            c(i) = weighted(matrix(i, :), vector)
        end do
    end function

end module stiffrk_math
