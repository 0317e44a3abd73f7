/* The hashes of hash.h for whole arrays, as vector code. */
#include "hash.h"

DISPATCHED void columns_of(RowKey key, uint32_t width, const uint64_t *restrict items,
                           uint32_t *restrict columns, size_t size) {
    for (size_t i = 0; i < size; i++)
        columns[i] = column_of(key, items[i], width);
}

#ifdef HAS_DISPATCH
#include <immintrin.h>
#include <string.h>

/* A compiler makes three multiplications of each one here, so this is written for AVX2 by hand. */
#define FOR_AVX2 __attribute__((target("avx2")))

typedef uint64_t Lanes __attribute__((vector_size(32)));
enum { LANES = 4, VECTORS_AT_ONCE = 32 };

/* Multiplies the lower halves. */
FOR_AVX2 static inline Lanes low_product(Lanes a, Lanes b) {
    return (Lanes)_mm256_mul_epu32((__m256i)a, (__m256i)b);
}

FOR_AVX2 static inline Lanes in_each_lane(uint64_t value) {
    return (Lanes){value, value, value, value};
}

/* As multiply_add, for vectors, which have no 128-bit product. Modulo PRIME, 2^61 is 1. */
FOR_AVX2 static inline Lanes multiply_add_by_halves(Lanes a, Lanes b, Lanes c) {
    Lanes low = low_product(a, b);
    Lanes high = low_product(a >> 32, b >> 32);
    Lanes middle = low_product(a >> 32, b) + low_product(a, b >> 32);
    Lanes sum =
        (high << 3) + (middle >> 29) + (middle << 32 & PRIME) + (low >> 61) + (low & PRIME) + c;
    return (sum & PRIME) + (sum >> 61);
}

/* Each step is taken for all the vectors before the next, so that none waits for its own result. */
FOR_AVX2 static void tug_vectors(const TugKey *key, const uint64_t *items, uint64_t *hashes,
                                 size_t count) {
    Lanes x[VECTORS_AT_ONCE];
    Lanes sums[VECTORS_AT_ONCE];
    for (size_t i = 0; i < count; i++) {
        Lanes item;
        memcpy(&item, items + i * LANES, sizeof item);
        x[i] = multiply_add_by_halves(in_each_lane(key->halves), item >> 32, item & 0xFFFFFFFF);
        sums[i] = in_each_lane(key->coefficients[0]);
    }
    for (int j = 1; j < 4; j++) {
        Lanes coefficient = in_each_lane(key->coefficients[j]);
        for (size_t i = 0; i < count; i++)
            sums[i] = multiply_add_by_halves(sums[i], x[i], coefficient);
    }
    for (size_t i = 0; i < count; i++) {
        /* This takes PRIME off a sum that has reached it. */
        Lanes hash = (sums[i] + ((sums[i] + 1) >> 61)) & PRIME;
        memcpy(hashes + i * LANES, &hash, sizeof hash);
    }
}
#endif

void tug_hashes(TugKey key, const uint64_t *restrict items, uint64_t *restrict hashes,
                size_t size) {
    size_t done = 0;
#ifdef HAS_DISPATCH
    while (size - done >= LANES && __builtin_cpu_supports("avx2")) {
        size_t count = (size - done) / LANES;
        count = count < VECTORS_AT_ONCE ? count : VECTORS_AT_ONCE;
        tug_vectors(&key, items + done, hashes + done, count);
        done += count * LANES;
    }
#endif
    for (; done < size; done++)
        hashes[done] = tug_hash(&key, items[done]);
}
