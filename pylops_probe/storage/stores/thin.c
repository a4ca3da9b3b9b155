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
typedef float four __attribute__((vector_size(16), aligned(4), may_alias));
typedef uint32_t words __attribute__((vector_size(4 * LANES), aligned(4), may_alias));
typedef int32_t integers __attribute__((vector_size(4 * LANES)));

/* To and from the upper half of a word. */
#define UNPACK(pair) __builtin_convertvector((integers)((pair) & 0xffff0000), floats)
#define PACK(value) (((words)__builtin_convertvector(value, integers) + 0x8000) & 0xffff0000)

/* How far a lag lies from a row of the table toward the next. */
#define BETWEEN(lag, shift) ((int)((lag) & ((1 << (shift)) - 1)) * (1.0f / (1 << (shift))))

/* To the nodes lo to hi of a line, add `values` times the probes at `lags`, which count 2 ** -shift rows. */
INLINE void thin_add(uint32_t *nodes, float *norms, int lo, int hi, const REAL *values, const int *lags,
                     const float *table, int shift)
{
  /* A box's rows end in nodes that the wave has not reached yet, or that no longer matter. */
  while (lo < hi && values[lo] == 0) lo++;
  while (lo < hi && values[hi - 1] == 0) hi--;
  for (; lo < hi; lo += CHUNK) {
    int count = hi - lo < CHUNK ? hi - lo : CHUNK;
    float kept[CHUNK], of_row[CHUNK], of_next[CHUNK];
    _Pragma("omp simd") for (int i = 0; i < count; i++) {
      float value = values[lo + i], norm = norms[lo + i];
      float grown = __builtin_sqrtf(norm * norm + value * value + 1e-36f);
      float added = FULL * value / grown, between = BETWEEN(lags[lo + i], shift);
      kept[i] = norm / grown, norms[lo + i] = grown;
      of_row[i] = added * (1 - between), of_next[i] = added * between;
    }
    for (int i = 0; i < count; i++) {
      words *pairs = (words *)nodes + (long)(lo + i) * (VECTORS / 2);
      const floats *row = (const floats *)table + (lags[lo + i] >> shift) * VECTORS;
      __builtin_prefetch(pairs + 2 * CHUNK * (VECTORS / 2));
      EACH(k, VECTORS / 2) {
        const floats *upper = row + k, *lower = upper + VECTORS / 2;
        floats high = kept[i] * UNPACK(pairs[k]) + of_row[i] * upper[0] + of_next[i] * upper[VECTORS];
        floats low = kept[i] * UNPACK(pairs[k] << 16) + of_row[i] * lower[0] + of_next[i] * lower[VECTORS];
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

/* Sum the lanes of each of four vectors. Together they need only cheap shuffles, within 16 bytes. */
INLINE void sum_lanes(REAL *out, const float *vectors)
{
  four s[4] = {0};
  EACH(i, 4) EACH(k, LANES / 4) s[i] += ((const four *)(vectors + i * LANES))[k];
  four a = (four){s[0][0], s[1][0], s[0][1], s[1][1]} + (four){s[0][2], s[1][2], s[0][3], s[1][3]};
  four b = (four){s[2][0], s[3][0], s[2][1], s[3][1]} + (four){s[2][2], s[3][2], s[2][3], s[3][3]};
  four totals = (four){a[0], a[1], b[0], b[1]} + (four){a[2], a[3], b[2], b[3]};
  EACH(i, 4) out[i] = totals[i];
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
    float sums[CHUNK * LANES] __attribute__((aligned(64))), between[CHUNK];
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
      floats with_row = {0}, with_next = {0};
      EACH(k, VECTORS) {
        floats here = second[k] + share[0] * steps[0][k] + share[1] * steps[1][k] + share[2] * steps[2][k];
        with_row += here * row[k], with_next += here * row[VECTORS + k];
      }
      ((floats *)sums)[i] = with_row + between[i] * (with_next - with_row);
    }
    for (int i = count; i < CHUNK; i++) ((floats *)sums)[i] = (floats){0};
    EACH(group, CHUNK / 4) sum_lanes(out + lo + 4 * group, sums + 4 * group * LANES);
  }
}
