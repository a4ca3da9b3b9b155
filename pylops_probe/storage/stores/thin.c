/* The inner loops of thin probes; see thin.py. RANK and the types REAL and DELAY come first.
 *
 * A coefficient is a 16-bit share of its node's norm, and two lie in a word. The norm is that of the trace so
 * far, which no coefficient of orthonormal probes can exceed. Half floats would be coarser and slower. Word k
 * holds the coefficients k and RANK / 2 + k at any vector width, since another processor may read it. */

#include <stdint.h>

/* GCC takes a vector that is wider than the processor's through memory, which is many times slower. */
#if defined(__AVX512F__)
#define WIDEST 16
#elif defined(__AVX2__)
#define WIDEST 8
#else
#define WIDEST 4
#endif
#define LANES ((RANK / 2 | WIDEST) & -(RANK / 2 | WIDEST)) /* their greatest common divisor */
#define VECTORS (RANK / LANES)
#define CHUNK 16
#define FULL 1.9e9f /* the integer that stands for the norm, with room for rounding */
#define EACH(index, count) _Pragma("GCC unroll 16") for (int index = 0; index < (count); index++)
#define INLINE static inline __attribute__((always_inline))

typedef float floats __attribute__((vector_size(4 * LANES), aligned(4), may_alias));
typedef uint32_t words __attribute__((vector_size(4 * LANES), aligned(4), may_alias));
typedef int32_t integers __attribute__((vector_size(4 * LANES)));

/* To and from the upper half of a word. */
#define UNPACK(pair) __builtin_convertvector((integers)((pair) & 0xffff0000), floats)
#define PACK(value) (((words)__builtin_convertvector(value, integers) + 0x8000) & 0xffff0000)

/* Vector k of the probes, `share` of the way from a row of the table to the next. */
#define BETWEEN(lag, shift) ((int)((lag) & ((1 << (shift)) - 1)) * (1.0f / (1 << (shift))))
#define PROBES(row, share, k) ((row)[k] + (share) * ((row)[VECTORS + (k)] - (row)[k]))

/* To the nodes lo to hi of a line, add `values` times the probes at `lags`, which count 2 ** -shift rows. */
INLINE void thin_add(uint32_t *nodes, float *norms, int lo, int hi, const REAL *values, const int *lags,
                     const float *table, int shift)
{
  for (; lo < hi; lo += CHUNK) {
    int count = hi - lo < CHUNK ? hi - lo : CHUNK;
    float kept[CHUNK], added[CHUNK], between[CHUNK];
    _Pragma("omp simd") for (int i = 0; i < count; i++) {
      float value = values[lo + i], norm = norms[lo + i];
      float grown = __builtin_sqrtf(norm * norm + value * value + 1e-36f);
      kept[i] = norm / grown, added[i] = FULL * value / grown, norms[lo + i] = grown;
      between[i] = BETWEEN(lags[lo + i], shift);
    }
    for (int i = 0; i < count; i++) {
      words *pairs = (words *)nodes + (long)(lo + i) * (VECTORS / 2);
      const floats *row = (const floats *)table + (lags[lo + i] >> shift) * VECTORS;
      __builtin_prefetch(pairs + 2 * CHUNK * (VECTORS / 2));
      EACH(k, VECTORS / 2) {
        floats high = kept[i] * UNPACK(pairs[k]) + added[i] * PROBES(row, between[i], k);
        floats low = kept[i] * UNPACK(pairs[k] << 16) + added[i] * PROBES(row, between[i], VECTORS / 2 + k);
        pairs[k] = PACK(high) | PACK(low) >> 16;
      }
    }
  }
}

/* One node's coefficients, interpolated by `across` between `lines` lines of nodes, `apart` nodes apart. */
INLINE void thin_node(floats *out, const uint32_t *nodes, const float *norms, long node, int lines, long apart,
                      const float *across)
{
  EACH(k, VECTORS) out[k] = (floats){0};
  EACH(line, lines) {
    const words *pairs = (const words *)nodes + (node + line * apart) * (VECTORS / 2);
    float scale = norms[node + line * apart] * (lines > 1 ? across[line] : 1) * (1 / FULL);
    EACH(k, VECTORS / 2) {
      out[k] += scale * UNPACK(pairs[k]);
      out[VECTORS / 2 + k] += scale * UNPACK(pairs[k] << 16);
    }
  }
}

/* The field at the time `now` in the cells lo to hi of a row, and zeros in up to a CHUNK more. Cell x lies
 * among the nodes from starts[x] on. The lag `zero` stands for all those before and after the table. */
INLINE void thin_row(REAL *out, int lo, int hi, const uint32_t *nodes, const float *norms, int lines,
                     long apart, const float *across, const int *starts, const float *shares,
                     const DELAY *delays, const DELAY *last, int now, const float *table, int zero, int shift)
{
  /* A box's rows end in cells that the wave has not reached yet, or that no longer matter. */
  for (int x = lo; x < hi; x++) out[x] = 0;
  while (lo < hi && (now < delays[lo] || now > last[starts[lo] + 2])) lo++;
  while (lo < hi && (now < delays[hi - 1] || now > last[starts[hi - 1] + 1])) hi--;
  if (lo == hi) return;
  /* The second and the newest of four nodes, and the three steps between them. */
  floats second[VECTORS] = {0}, newest[VECTORS] = {0}, steps[3][VECTORS] = {0}, next[VECTORS];
  int start = starts[lo] - 4;
  for (; lo < hi; lo += CHUNK) {
    int count = hi - lo < CHUNK ? hi - lo : CHUNK, rows[CHUNK];
    float sums[CHUNK * LANES] __attribute__((aligned(64))), halves[CHUNK * LANES / 2], between[CHUNK];
    _Pragma("omp simd") for (int i = 0; i < count; i++) {
      unsigned lag = now - delays[lo + i];
      lag = lag < zero ? lag : zero;
      rows[i] = (lag >> shift) * VECTORS;
      between[i] = BETWEEN(lag, shift);
    }
    for (int i = 0; i < count; i++) {
      while (start < starts[lo + i]) {
        thin_node(next, nodes, norms, ++start + 3, lines, apart, across);
        EACH(k, VECTORS) {
          second[k] = newest[k] - steps[2][k];
          steps[0][k] = steps[1][k], steps[1][k] = steps[2][k], steps[2][k] = next[k] - newest[k];
          newest[k] = next[k];
        }
        __builtin_prefetch(nodes + (start + lines * apart) * (RANK / 2), 0, 2); /* for the next row */
      }
      const floats *row = (const floats *)table + rows[i];
      const float *share = shares + 3 * (lo + i);
      floats products = {0};
      EACH(k, VECTORS) {
        floats here = second[k] + share[0] * steps[0][k] + share[1] * steps[1][k] + share[2] * steps[2][k];
        products += here * PROBES(row, between[i], k);
      }
      ((floats *)sums)[i] = products;
    }
    /* Summing neighbours over the whole chunk is faster than summing each cell's lanes. */
    for (int i = count; i < CHUNK; i++) ((floats *)sums)[i] = (floats){0};
    float *from = sums, *to = halves, *spare;
    EACH(level, __builtin_ctz(LANES)) {
      _Pragma("GCC unroll 8") for (int i = 0; i < CHUNK * LANES / 2 >> level; i++)
        to[i] = from[2 * i] + from[2 * i + 1];
      spare = from, from = to, to = spare;
    }
    for (int i = 0; i < CHUNK; i++) out[lo + i] = from[i];
  }
}
