! What the members of an ensemble leave behind. The C library keeps it for one solve, but ours may come in parts.
module aftermath_stiffrk
    use, intrinsic :: iso_c_binding
    use c_stiffrk_ensemble
    use handle_stiffrk, only: copy_string, length_of
    use stiffrk_constants
    implicit none
    private
    public :: aftermath, gather

    type :: failure
        integer(c_int32_t) :: cause = STIFFRK_CAUSE_NONE, culprit = -1
        character(:), allocatable :: message
    end type

    type :: aftermath
        type(failure), allocatable :: failures(:)  ! for each member
        integer(c_int32_t), allocatable :: events(:)
        real(c_double), allocatable :: times(:), states(:)
    end type

contains

    ! Adds the latest solve, whose members are from `first` to `last`, and have had so many events. False if memory ran out.
    logical function gather(kept, handle, n, first, last, event_count)
        type(aftermath), intent(inout) :: kept
        type(c_ptr), intent(in) :: handle
        integer, intent(in) :: n, first, last
        integer(c_int64_t), intent(in) :: event_count
        integer(c_int32_t), allocatable :: events(:)
        real(c_double), allocatable :: times(:), states(:)
        type(c_ptr) :: text
        integer :: k, failed
        gather = .false.
        do k = first, last
            associate (own => kept%failures(k), member => int(k - first, c_int64_t))
                own%cause = c_ensemble_cause(handle, member, own%culprit)
                text = c_ensemble_member_message(handle, member)
                if (length_of(text) == 0) cycle
                allocate (character(length_of(text)) :: own%message, stat=failed)
                if (failed /= 0) return
                call copy_string(text, own%message)
            end associate
        end do
        allocate (events(event_count), times(event_count), states(n*event_count), stat=failed)
        gather = failed == 0
        if (.not. gather .or. event_count == 0) return
        if (c_ensemble_get_events(handle, 0_c_int64_t, event_count, events, times, states) /= STIFFRK_OK) return
        kept%events = [kept%events, events]
        kept%times = [kept%times, times]
        kept%states = [kept%states, states]
    end function

end module aftermath_stiffrk
