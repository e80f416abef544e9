! A setter that the module refuses is noted by the next run, as one that C refuses is.
module noting
    use, intrinsic :: iso_c_binding
    use stiffrk
    implicit none
    character(*), parameter :: head = "note: a setting was refused before this run: "
contains
    integer function rest(t, y, dydt, user)
        real(c_double), intent(in) :: t, y(:)
        real(c_double), intent(out) :: dydt(:)
        class(*), intent(inout) :: user
        dydt = 0
        rest = 0
    end function

    integer function batch(t, y, parameters, dydt, codes, user)
        real(c_double), intent(in) :: t(:), y(:, :), parameters(:, :)
        real(c_double), intent(out) :: dydt(:, :)
        integer(c_int32_t), intent(inout) :: codes(:)
        class(*), intent(inout) :: user
        dydt = 0
        batch = 0
    end function

    subroutine expect(status, wanted)
        integer, intent(in) :: status, wanted
        if (status /= wanted) error stop "a call has another status"
    end subroutine

    subroutine expect_text(text, wanted)
        character(*), intent(in) :: text, wanted
        if (text /= wanted .or. len(text) /= len(wanted)) error stop "["//text//"] is not ["//wanted//"]"
    end subroutine

    subroutine expect_note_once(s, note)
        type(stiffrk_solver), intent(in) :: s
        character(*), intent(in) :: note
        real(c_double) :: y(2)
        y = 1
        call expect(stiffrk_solve(s, 0d0, 1d0, y), STIFFRK_OK)
        call expect_text(stiffrk_message(s), note)
        call expect(stiffrk_solve(s, 0d0, 1d0, y), STIFFRK_OK)
        call expect_text(stiffrk_message(s), "")
    end subroutine

    subroutine test_solver()
        type(stiffrk_solver) :: s
        real(c_double) :: y(2) = 1, three(3) = 1
        s = stiffrk_create(2, rest)
        call expect(stiffrk_set_tolerance_vectors(s, three, three), STIFFRK_BAD_OPTION)
        call expect_note_once(s, head//"rtol has shape (3) but must have (2)")
        call expect(stiffrk_set_initial_slope(s, three), STIFFRK_BAD_OPTION)
        call expect_note_once(s, head//"yp has shape (3) but must have (2)")
        call expect(stiffrk_set_sensitivities(s, 1, reshape(three, [3, 1])), STIFFRK_BAD_OPTION)
        call expect_note_once(s, head//"initial has shape (3, 1) but must have (2, 1)")

        ! Starts that are refused, by the module or by C, are no settings and keep the note for the next.
        call expect(stiffrk_set_index(s, [1]), STIFFRK_BAD_OPTION)
        call expect(stiffrk_solve(s, 0d0, 1d0, three), STIFFRK_BAD_OPTION)
        call expect(stiffrk_restart(s, 9d0, y), STIFFRK_BAD_OPTION)
        call expect_note_once(s, head//"index has shape (1) but must have (2)")
        call expect(stiffrk_get_state(s, y=three), STIFFRK_BAD_OPTION)
        call expect_note_once(s, "")

        call expect(stiffrk_set_index(s, [1]), STIFFRK_BAD_OPTION)
        call expect(stiffrk_set_threads(s, 0), STIFFRK_BAD_OPTION)
        call expect_note_once(s, head//"threads is 0 but must be from 1 to 1024"//new_line("a")// &
                              head//"index has shape (1) but must have (2)")

        ! A failure takes the place of the notes.
        call expect(stiffrk_set_index(s, [1]), STIFFRK_BAD_OPTION)
        call expect(stiffrk_start(s, 0d0, 1d0, y), STIFFRK_OK)
        call expect(stiffrk_step(s, 1), STIFFRK_OK)
        call expect_text(stiffrk_message(s), head//"index has shape (1) but must have (2)")
        call expect(stiffrk_step(s, 0), STIFFRK_BAD_OPTION)
        call expect_text(stiffrk_message(s), "count is 0 but must be at least 1")
        call stiffrk_destroy(s)
    end subroutine

    subroutine test_tableau()
        type(stiffrk_solver) :: s
        type(stiffrk_tableau) :: tableau
        s = stiffrk_create(2, rest)
        tableau = stiffrk_tableau_create()
        call expect(stiffrk_tableau_set_nodes(tableau, [0.4d0, 1d0]), STIFFRK_OK)
        call expect(stiffrk_tableau_set_embedded(tableau, [1d0]), STIFFRK_BAD_OPTION)
        call expect(stiffrk_tableau_set_diagonal(tableau), STIFFRK_OK)
        call expect(stiffrk_set_tableau(s, tableau), STIFFRK_OK)
        call expect_note_once(s, head//"in the tableau, weights has 1 values but must have 2")
        call expect(stiffrk_tableau_set_nodes(tableau, [0.4d0, 1d0]), STIFFRK_OK)
        call expect(stiffrk_set_tableau(s, tableau), STIFFRK_OK)
        call expect_note_once(s, "")
        call stiffrk_tableau_destroy(tableau)
        call stiffrk_destroy(s)
    end subroutine

    subroutine expect_ensemble_note_once(e, members, note)
        type(stiffrk_ensemble), intent(in) :: e
        integer, intent(in) :: members
        character(*), intent(in) :: note
        real(c_double) :: y(2, members), none(0, members)
        y = 1
        call expect(stiffrk_ensemble_solve(e, 0d0, 1d0, y, none), STIFFRK_OK)
        call expect_text(stiffrk_ensemble_message(e), note)
        call expect(stiffrk_ensemble_solve(e, 0d0, 1d0, y, none), STIFFRK_OK)
        call expect_text(stiffrk_ensemble_message(e), "")
    end subroutine

    subroutine test_ensembles()
        integer, parameter :: sizes(2) = [3, 16400]  ! in one part, and in two
        type(stiffrk_ensemble) :: e
        integer :: k
        e = stiffrk_ensemble_create(2, 0, rest)
        call expect(stiffrk_set_first_step(stiffrk_ensemble_model(e), 1d0), STIFFRK_OK)
        do k = 1, size(sizes)
            call expect(stiffrk_ensemble_set_batch(e, batch), STIFFRK_BAD_OPTION)
            call expect_ensemble_note_once(e, sizes(k), head//"an ensemble for batch callbacks must be created without f")
            call expect(stiffrk_ensemble_set_threads(e, 0), STIFFRK_BAD_OPTION)
            call expect_ensemble_note_once(e, sizes(k), head//"count is 0 but must be from 1 to 1024")
        end do
        call stiffrk_ensemble_destroy(e)
        e = stiffrk_ensemble_create(2, 0)
        call expect(stiffrk_ensemble_set_batch(e, batch), STIFFRK_OK)
        call expect(stiffrk_ensemble_set_pivot_order(e, [1]), STIFFRK_BAD_OPTION)
        call expect_ensemble_note_once(e, 3, head//"order has shape (1) but must have (2)")
        call stiffrk_ensemble_destroy(e)
    end subroutine
end module noting

program fortran_notes
    use noting
    implicit none
    call test_solver()
    call test_tableau()
    call test_ensembles()
end program fortran_notes
