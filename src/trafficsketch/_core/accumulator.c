/* The Python type that owns a Counter. */
#include "bindings.h"
#include "counting.h"

#include <sys/mman.h>

typedef struct {
    PyObject ob_base;
    Counter *counter;
    size_t counter_size; /* with the narrow cells and the flow sample behind it */
    Table *tables;
    size_t cell_count;
    bool busy; /* the GIL is released while counting, so it cannot guard the counter */
} Accumulator;

/* Straight from the kernel, so that what an IPv4 link never touches costs nothing. */
static void *fresh_memory(size_t size) {
    void *memory = mmap(NULL, size, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    return memory == MAP_FAILED ? NULL : memory;
}

static void accumulator_dealloc(PyObject *object) {
    Accumulator *self = (Accumulator *)object;
    PyTypeObject *type = Py_TYPE(object);
    if (self->counter)
        munmap(self->counter, self->counter_size);
    free(self->tables);
    PyObject_Free(object);
    Py_DECREF(type);
}

/* The usual kind of packet id, and perhaps the kind for NAT. */
static bool are_identities(Py_buffer identities, size_t cell_count) {
    size_t kinds = LENGTH(identities, Identities);
    bool fit = kinds == 1 || kinds == 2;
    for (size_t i = 0; fit && i < kinds; i++)
        fit = identities_fit((Identities *)identities.buf + i, cell_count);
    return fit;
}

/* The constructor's arguments, which _native.pyi documents. The constructor owns the buffers. */
typedef struct {
    Py_buffer tables, keys, flows, identities, distinct;
    Py_ssize_t sizes, cell_count, cache_limit, sample_size;
    unsigned long long seed;
} Arguments;

static bool are_sizes_valid(const Arguments *given) {
    Py_ssize_t cache = given->cache_limit;
    return require(given->tables.len && given->cell_count > 0 && given->cell_count <= INT32_MAX,
                   "there must be tables and cells") &&
           require(cache >= FIRST_CACHE_SIZE && cache <= MAX_CACHE_SIZE && !(cache & (cache - 1)),
                   "invalid cache size") &&
           require(given->sample_size >= MIN_FLOW_SAMPLE && given->sample_size <= MAX_FLOW_SAMPLE,
                   "invalid sample size") &&
           require(given->sizes >= 0 && given->sizes <= given->cell_count - SIZE_LIMIT / 2,
                   "invalid sizes");
}

/* Whether every sketch lies within the cells, so that counting needs no checks of its own. */
static bool do_sketches_fit(const Arguments *given) {
    size_t cell_count = (size_t)given->cell_count;
    Py_buffer tables = given->tables;
    Py_buffer flows = given->flows;
    Py_buffer identities = given->identities;
    Py_buffer distinct = given->distinct;
    if (!IS_ARRAY(tables, Table) || !IS_ARRAY(flows, Tug) || !IS_ARRAY(identities, Identities) ||
        !IS_ARRAY(distinct, DistinctPlan))
        return false;
    for (size_t i = 0; i < LENGTH(tables, Table); i++)
        if (!require(table_fits((Table *)tables.buf + i, cell_count), "invalid table"))
            return false;
    return require(given->keys.len == sizeof(IdKeys), "keys must be five fold keys") &&
           require(flows.len && tug_fits(flows.buf, cell_count), "invalid flow sketch") &&
           require(are_identities(identities, cell_count), "invalid packet sketch") &&
           require(LENGTH(distinct, DistinctPlan) == DISTINCT_KINDS &&
                       distinct_fits(distinct.buf, cell_count),
                   "invalid samples");
}

static bool allocate(Accumulator *self, const Arguments *given) {
    self->cell_count = (size_t)given->cell_count;
    self->counter_size = sizeof(Counter) + self->cell_count * sizeof(uint64_t) +
                         flow_sample_memory((size_t)given->sample_size);
    self->counter = fresh_memory(self->counter_size);
    self->tables = malloc((size_t)given->tables.len);
    if (!self->counter || !self->tables)
        return false;
#ifdef MADV_HUGEPAGE
    /* With small pages, most looks into the largest cache would wait for the page tables. */
    if (given->cache_limit == MAX_CACHE_SIZE)
        madvise(self->counter, self->counter_size, MADV_HUGEPAGE);
#endif
    return true;
}

static void start_counter(Accumulator *self, const Arguments *given) {
    Counter *counter = self->counter;
    memcpy(self->tables, given->tables.buf, (size_t)given->tables.len);
    counter->flows.cache_size = FIRST_CACHE_SIZE;
    counter->flows.cache_limit = (size_t)given->cache_limit;
    counter->flows.plan.tables = self->tables;
    counter->flows.plan.table_count = LENGTH(given->tables, Table);
    memcpy(&counter->flows.plan.keys, given->keys.buf, sizeof(IdKeys));
    counter->flows.plan.flows = *(Tug *)given->flows.buf;
    counter->flows.narrow.cells = (uint64_t *)(counter + 1);
    start_flow_sample(&counter->flows.flow_sample, (size_t)given->sample_size, given->seed,
                      counter->flows.narrow.cells + self->cell_count);
    for (int kind = 0; kind < DISTINCT_KINDS; kind++)
        counter->flows.samples[kind].plan = ((DistinctPlan *)given->distinct.buf)[kind];

    const Identities *identities = given->identities.buf;
    counter->packets.plan = identities[0];
    if (LENGTH(given->identities, Identities) == 2) {
        counter->nat_packets.plan = identities[1];
        counter->packets.nat = &counter->nat_packets;
    }
    counter->sizes_first_cell = (size_t)given->sizes;
}

static PyObject *accumulator_new(PyTypeObject *type, PyObject *args, PyObject *Py_UNUSED(kwargs)) {
    BUFFER tables = {0}, keys = {0}, flows = {0}, identities = {0}, distinct = {0};
    Py_ssize_t sizes, cell_count, cache_limit, sample_size;
    unsigned long long seed;
    if (!PyArg_ParseTuple(args, "y*y*y*y*y*nnnnK", &tables, &keys, &flows, &identities, &distinct,
                          &sizes, &cell_count, &cache_limit, &sample_size, &seed))
        return NULL;
    Arguments given = {tables, keys,       flows,       identities,  distinct,
                       sizes,  cell_count, cache_limit, sample_size, seed};
    if (!are_sizes_valid(&given) || !do_sketches_fit(&given))
        return NULL;

    Accumulator *self = (Accumulator *)PyType_GenericAlloc(type, 0);
    if (!self)
        return NULL;
    if (!allocate(self, &given)) {
        Py_DECREF(self);
        return PyErr_NoMemory();
    }
    start_counter(self, &given);
    return (PyObject *)self;
}

static bool claim(Accumulator *self, Py_buffer cells) {
    if (!IS_ARRAY(cells, Cell) ||
        !require(LENGTH(cells, Cell) == self->cell_count, "cells has the wrong size") ||
        !require(!self->busy, "an accumulator serves one thread at a time"))
        return false;
    self->busy = true;
    return true;
}

static bool are_totals(Py_buffer totals) {
    return IS_ARRAY(totals, Totals) &&
           require(LENGTH(totals, Totals) == 1, "totals has the wrong size");
}

static PyObject *accumulator_count(PyObject *object, PyObject *args) {
    Accumulator *self = (Accumulator *)object;
    BUFFER buffer = {0}, frames = {0}, cells = {0}, totals = {0};
    unsigned tunnels;
    if (!PyArg_ParseTuple(args, "y*y*Iw*w*", &buffer, &frames, &tunnels, &cells, &totals) ||
        !IS_ARRAY(frames, Frame) || !are_totals(totals) || !claim(self, cells))
        return NULL;
    PyThreadState *thread = PyEval_SaveThread();
    count_frames(self->counter, cursor_over(&buffer), frames.buf, LENGTH(frames, Frame), tunnels,
                 cells.buf, totals.buf);
    PyEval_RestoreThread(thread);
    self->busy = false;
    return Py_NewRef(Py_None);
}

static PyObject *accumulator_count_records(PyObject *object, PyObject *args) {
    Accumulator *self = (Accumulator *)object;
    BUFFER records = {0}, cells = {0}, totals = {0};
    if (!PyArg_ParseTuple(args, "y*w*w*", &records, &cells, &totals) ||
        !IS_ARRAY(records, Record) || !are_totals(totals) || !claim(self, cells))
        return NULL;
    PyThreadState *thread = PyEval_SaveThread();
    count_records(self->counter, records.buf, LENGTH(records, Record), cells.buf, totals.buf);
    PyEval_RestoreThread(thread);
    self->busy = false;
    return Py_NewRef(Py_None);
}

static PyObject *accumulator_flush(PyObject *object, PyObject *args) {
    Accumulator *self = (Accumulator *)object;
    BUFFER cells = {0};
    if (!PyArg_ParseTuple(args, "w*", &cells) || !claim(self, cells))
        return NULL;
    PyThreadState *thread = PyEval_SaveThread();
    flush_counter(self->counter, cells.buf);
    PyEval_RestoreThread(thread);
    FlowSample *sample = &self->counter->flows.flow_sample;
    Py_ssize_t size = (Py_ssize_t)(sample->count * sizeof(SampledFlow));
    PyObject *result = Py_BuildValue("y#dd", sample->flows, size, sample->threshold, sample->grain);
    empty_flow_sample(sample);
    self->busy = false;
    return result;
}

static PyMethodDef methods[] = {
    {"count", accumulator_count, METH_VARARGS, NULL},
    {"count_records", accumulator_count_records, METH_VARARGS, NULL},
    {"flush", accumulator_flush, METH_VARARGS, NULL},
    {0},
};

static PyType_Slot slots[] = {
    {Py_tp_new, accumulator_new},
    {Py_tp_dealloc, accumulator_dealloc},
    {Py_tp_methods, methods},
    {0},
};

PyType_Spec accumulator_spec = {
    .name = "trafficsketch._core._native.Accumulator",
    .basicsize = sizeof(Accumulator),
    .flags = Py_TPFLAGS_DEFAULT,
    .slots = slots,
};
