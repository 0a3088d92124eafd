# Builds the C, C++ and Fortran examples against an installed dasyflexa:
#
#     cmake -S examples -B build -DCMAKE_PREFIX_PATH=PREFIX && cmake --build build && ctest --test-dir build
cmake_minimum_required(VERSION 3.16)
project(dasyflexa_examples C CXX Fortran)
set(CMAKE_CXX_STANDARD 17)
enable_testing()

find_package(dasyflexa 0.1 REQUIRED)

function(add_example name source)
  add_executable(${name} ${source})
  target_link_libraries(${name} PRIVATE ${ARGN})
  add_test(NAME ${name} COMMAND ${name})
endfunction()

add_example(completion c/completion.c dasyflexa::dasyflexa)
add_example(lasso c/lasso.c dasyflexa::dasyflexa)
add_example(graph c/graph.c dasyflexa::static)
add_example(obstacle c/obstacle.c dasyflexa::dasyflexa)
add_example(tour_cpp cpp/tour.cpp dasyflexa::dasyflexa)
add_example(tour_fortran fortran/tour.f90 dasyflexa::fortran dasyflexa::dasyflexa)
