/* The hash functions behind every sketch. docs/format.md specifies them. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

/* Compiled for several instruction sets, of which the loader picks the best that is there. */
#if defined(__x86_64__) && defined(__GLIBC__) && !defined(__clang__) && __GNUC__ >= 12 &&          \
    !defined(NO_DISPATCH)
#define DISPATCHED __attribute__((target_clones("arch=x86-64-v4", "arch=x86-64-v3", "default")))
#define HAS_DISPATCH
#else
#define DISPATCHED
#endif

/* Whether one instruction multiplies many 64-bit numbers. Without that, vectors hardly help. */
static inline bool multiplies_vectors(void) {
#ifdef HAS_DISPATCH
    return __builtin_cpu_supports("avx512dq");
#else
    return false;
#endif
}

typedef unsigned __int128 uint128;

typedef struct {
    uint64_t a, b, c;
} RowKey;

/* Pair-multiply-shift: pairwise independent over all 64-bit items, in one multiplication. */
static inline uint64_t row_hash(RowKey key, uint64_t item) {
    return (key.a + (item >> 32)) * (key.b + (uint32_t)item) + key.c;
}

static inline uint32_t column_of(RowKey key, uint64_t item, uint32_t width) {
    return (uint32_t)((row_hash(key, item) >> 32) * width >> 32);
}

/* Three 128-bit numbers, each with its low half first. */
typedef struct {
    uint64_t a[2], b[2], c[2];
} FoldKey;

static inline uint128 widen(const uint64_t halves[2]) {
    return (uint128)halves[1] << 64 | halves[0];
}

/* Two words into one item. Different inputs collide with probability 2^-64. */
static inline uint64_t fold(const FoldKey *key, uint64_t x, uint64_t y) {
    /* The upper halves of a and b reach only the upper half of the sum. */
    uint128 lower = (uint128)key->a[0] * x + (uint128)key->b[0] * y + widen(key->c);
    return (uint64_t)(lower >> 64) + key->a[1] * x + key->b[1] * y;
}

/* One to one, and leaves no trace of a pattern in its input. */
static inline uint64_t mix(uint64_t x) {
    x = (x ^ x >> 30) * 0xBF58476D1CE4E5B9;
    x = (x ^ x >> 27) * 0x94D049BB133111EB;
    return x ^ x >> 31;
}

/* For samples of the smallest hashes, which fold alone would pick in regular steps. */
static inline uint64_t rank_of(const FoldKey *key, uint64_t x, uint64_t y) {
    return mix(fold(key, x, y));
}

#define PRIME (((uint64_t)1 << 61) - 1)

/* Each below PRIME. */
typedef struct {
    uint64_t halves, coefficients[4];
} TugKey;

/* Congruent to a * b + c, and below 2^62 when a and b are, and c is below 2^61. */
static inline uint64_t multiply_add(uint64_t a, uint64_t b, uint64_t c) {
    uint128 whole = (uint128)a * b;
    uint64_t sum = ((uint64_t)whole & PRIME) + (uint64_t)(whole >> 61) + c;
    return (sum & PRIME) + (sum >> 61);
}

/* A random cubic modulo PRIME, so the values of any four items are independent. */
static inline uint64_t tug_hash(const TugKey *key, uint64_t item) {
    uint64_t x = multiply_add(key->halves, item >> 32, (uint32_t)item), hash = key->coefficients[0];
    for (int i = 1; i < 4; i++)
        hash = multiply_add(hash, x, key->coefficients[i]);
    return hash >= PRIME ? hash - PRIME : hash;
}

static inline uint32_t tug_column(uint64_t hash, uint32_t width) {
    return (uint32_t)((uint64_t)(uint32_t)(hash >> 29) * width >> 32);
}

/* 1 or -1, in two's complement. */
static inline uint64_t tug_sign(uint64_t hash) {
    return 1 - 2 * (hash & 1);
}

void columns_of(RowKey key, uint32_t width, const uint64_t *items, uint32_t *columns, size_t size);
void tug_hashes(TugKey key, const uint64_t *items, uint64_t *hashes, size_t size);
