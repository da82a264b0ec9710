/* What the compiled loops have in common. `compiled.py` says how they are called.

   No loop calls a library or allocates memory. Each does the same arithmetic in the same order on
   every processor, whatever the width of its vectors, and so gives the same bits. */

#include <stddef.h>

typedef ptrdiff_t integer;

/* An array argument arrives as its address followed by its shape. */
#define VECTOR(name) double *restrict name, integer name##_size
#define MATRIX(name) double *restrict name, integer name##_rows, integer name##_columns
#define INDICES(name) integer *restrict name, integer name##_size
#define MASK(name) const unsigned char *restrict name, integer name##_size

/* Four numbers on which +, - and * act at once. A recursion cannot be vectorised along time, so
   four recursions run side by side. The attributes let it alias any four doubles of an array. */
enum { LANES = 4 };
typedef double lanes __attribute__((vector_size(8 * LANES), aligned(8), may_alias));

#define INLINE static inline __attribute__((always_inline))
#define MIN(a, b) ((a) < (b) ? (a) : (b))
#define MAX(a, b) ((a) > (b) ? (a) : (b))

/* Where it can, the compiler adds a copy of a function for processors with AVX2. */
#ifdef WITH_AVX2_COPY
#define DISPATCHED __attribute__((target_clones("avx2", "default")))
#else
#define DISPATCHED
#endif

/* A function that Python calls, and a long one that is called from several places in its file. */
#ifdef _WIN32
#define KERNEL __declspec(dllexport) void
#else
#define KERNEL DISPATCHED void
#endif
#define SUBROUTINE static DISPATCHED void

/* Call `loop(order, ...)`, with a copy for each small order that keeps its state in registers. */
#define FOR_ORDER(order, loop, ...)                                                                \
    switch (order) {                                                                               \
    case 1: loop(1, __VA_ARGS__); break;                                                           \
    case 2: loop(2, __VA_ARGS__); break;                                                           \
    case 3: loop(3, __VA_ARGS__); break;                                                           \
    case 4: loop(4, __VA_ARGS__); break;                                                           \
    default: loop(order, __VA_ARGS__);                                                             \
    }

/* Where the rows `first` to `first + 3` of a matrix start. Spare lanes repeat its last row. */
INLINE void lane_starts(integer starts[LANES], integer first, integer rows, integer columns) {
    for (int lane = 0; lane < LANES; lane++) starts[lane] = MIN(first + lane, rows - 1) * columns;
}

/* Read and write the column `t` of those four rows. */
#define GATHER(matrix, starts, t)                                                                  \
    ((lanes){matrix[starts[0] + (t)], matrix[starts[1] + (t)], matrix[starts[2] + (t)],            \
             matrix[starts[3] + (t)]})
#define SCATTER(matrix, starts, t, values)                                                         \
    for (int lane = 0; lane < LANES; lane++) matrix[starts[lane] + (t)] = (values)[lane]
