# The MPI example runs on two ranks. Open MPI's own leaks and threads would drown a sanitizer's report.
if(STIFFRK_BUILD_TESTS AND NOT STIFFRK_SANITIZE AND NOT CMAKE_CROSSCOMPILING)
  find_package(MPI COMPONENTS C)
endif()
if(MPI_C_FOUND)
  add_executable(example_mpi_ensemble mpi/ensemble.c)
  target_link_libraries(example_mpi_ensemble PRIVATE stiffrk m MPI::MPI_C)
  add_test(NAME example.mpi_ensemble
    COMMAND ${MPIEXEC_EXECUTABLE} ${MPIEXEC_NUMPROC_FLAG} 2 $<TARGET_FILE:example_mpi_ensemble>)
  # Open MPI is kept to this machine, and allowed to run in a small container.
  set(environment OMPI_MCA_pml=ob1 OMPI_MCA_btl=self,vader OMPI_MCA_oob_tcp_if_include=lo
    OMPI_MCA_btl_vader_single_copy_mechanism=none OMPI_MCA_rmaps_base_oversubscribe=1
    OMPI_ALLOW_RUN_AS_ROOT=1 OMPI_ALLOW_RUN_AS_ROOT_CONFIRM=1)
  set_tests_properties(example.mpi_ensemble PROPERTIES
    ENVIRONMENT "${environment}" TIMEOUT 120 PASS_REGULAR_EXPRESSION "on 2 ranks equal one run")
endif()
