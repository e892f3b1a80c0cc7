/* The core as a Python extension. edge/engines/native.py opens it, and checks what it passes.
 * The parser of plain rows is here too, for firmware_bridge/sources/logs/plain_rows.py. */
#ifdef BL_STABLE_ABI /* for the packed file */
#include "stable_abi.h"
#else
#define PY_SSIZE_T_CLEAN
#include <Python.h>
#endif

#include "rows.h"
#include "samples.h"

/* A float, a whole number or None, without running any Python code. */
static int plain_number(PyObject *value, double *number)
{
    if (value && PyFloat_Check(value))
        *number = PyFloat_AS_DOUBLE(value);
    else if (value == Py_None)
        *number = NAN;
    else if (!value || !PyLong_Check(value) || ((*number = PyLong_AsDouble(value)) == -1 && PyErr_Occurred()))
        return PyErr_Clear(), 0;
    return 1;
}

static int read_row(Core *self, PyObject *row)
{
    PyObject *items = PySequence_Fast(row, "the readings are a sequence");
    int whole = items && PySequence_Fast_GET_SIZE(items) == self->monitor.channels;
    for (int32_t i = 0; whole && i < self->monitor.channels; i++)
        whole = plain_number(PySequence_Fast_GET_ITEM(items, i), &self->readings[i]);
    if (items && !whole)
        PyErr_SetString(PyExc_TypeError, "give a number or None for each channel");
    Py_DecRef(items);
    return whole;
}

static PyObject *feed(Core *self, PyObject *const *args, Py_ssize_t count)
{
    double ticks;
    if (count != 3 || !plain_number(args[0], &ticks))
        return PyErr_Format(PyExc_TypeError, "give the ticks, the readings, and whether the time is a stamp");
    if (!read_row(self, args[1]))
        return NULL;
    return PyLong_FromLong(is_in_range(ticks) ? take(self, ticks, args[2] == Py_True) : NOT_TAKEN);
}

static PyObject *update(Core *self, PyObject *const *args, Py_ssize_t count)
{
    double time;
    int plain = count == 2 && self->names && PyDict_CheckExact(args[1]) && plain_number(args[0], &time);
    for (int32_t i = 0; plain && i < self->monitor.channels; i++)
        if ((plain = plain_number(PyDict_GetItemWithError(args[1], PyTuple_GET_ITEM(self->names, i)), &self->readings[i])))
            self->readings[i] = self->readings[i] * self->scalings[2 * i] + self->scalings[2 * i + 1];
    return PyLong_FromLong(plain ? take_at(self, time) : NOT_TAKEN);
}

/* Takes rows from `start` until one has an outcome. Returns that row, which is taken, and its outcome;
 * or the number of rows and 0. */
static PyObject *update_block(Core *self, PyObject *args)
{
    PyObject *columns, *result = NULL;
    Py_ssize_t row, held = 0, count = self->monitor.channels + 1;
    if (!PyArg_ParseTuple(args, "O!n", &PyTuple_Type, &columns, &row))
        return NULL;
    Py_buffer *views = PyMem_Calloc((size_t)count, sizeof *views);
    int valid = views && self->names && row >= 0 && PyTuple_GET_SIZE(columns) == count, outcome = 0;
    while (valid && held < count && (valid = !PyObject_GetBuffer(PyTuple_GET_ITEM(columns, held), &views[held], PyBUF_SIMPLE))) {
        valid = views[held].len == views[0].len && (uintptr_t)views[held].buf % sizeof(double) * (size_t)views[held].len == 0;
        held++;
    }
    if (!self->batch && suits_batches(&self->monitor))
        self->batch = PyMem_Calloc(1, sizeof(bl_batch) + self->monitor.kept);
    for (Py_ssize_t rows = valid ? views[0].len / 8 : 0, retry = row; row < rows; row++) {
        if (self->batch && row >= retry) { /* after a failure, wait: trying costs as much as succeeding */
            int taken = take_batch_of_rows(self, views, row, rows);
            retry = (row += taken) + (taken ? 0 : BATCH_SIZE / 4);
        }
        for (Py_ssize_t i = 0; i < count - 1; i++)
            self->readings[i] = ((double *)views[i + 1].buf)[row] * self->scalings[2 * i] + self->scalings[2 * i + 1];
        if ((outcome = take_at(self, ((double *)views[0].buf)[row])))
            break;
    }
    if (valid)
        result = Py_BuildValue("ni", row, outcome);
    else if (!PyErr_Occurred())
        PyErr_SetString(PyExc_ValueError, "give aligned doubles of one length: the times, and each channel");
    while (held--)
        PyBuffer_Release(&views[held]);
    PyMem_Free(views);
    return result;
}

static PyObject *bind(Core *self, PyObject *args)
{
    PyObject *names;
    const char *scalings;
    Py_ssize_t size;
    if (!PyArg_ParseTuple(args, "O!y#dd(dd)", &PyTuple_Type, &names, &scalings, &size, &self->ticks_per_age,
                          &self->ticks_per_stamp, &self->epoch[0], &self->epoch[1]))
        return NULL;
    if (PyTuple_GET_SIZE(names) != self->monitor.channels || size != 16 * (Py_ssize_t)self->monitor.channels)
        return PyErr_Format(PyExc_ValueError, "give a name, a gain and an offset for each channel");
    memcpy(self->scalings, scalings, (size_t)size);
    PyObject *former = self->names;
    Py_IncRef(self->names = names);
    Py_DecRef(former);
    Py_RETURN_NONE;
}

static PyObject *predict(Core *self, PyObject *row)
{
    if (!read_row(self, row))
        return NULL;
    for (int32_t i = 0; i < self->monitor.channels; i++) {
        int gap = isnan(self->readings[i]);
        if (gap && self->channels[i].hold != OPTIONAL)
            return PyErr_Format(PyExc_ValueError, "a model takes no gaps but in optional channels");
        self->monitor.registers[BL_FIRST_CHANNEL + i] = gap ? BL_MISSING : encode(&self->channels[i], self->readings[i]);
    }
    bl_step(&self->monitor);
    Py_RETURN_NONE;
}

static PyObject *step(Core *self, PyObject *Py_UNUSED(none))
{
    bl_step(&self->monitor);
    Py_RETURN_NONE;
}

static size_t clock_bytes(const Core *self) { return sizeof(clock_words) + (size_t)self->monitor.channels * sizeof(channel_words); }

/* Copies all that taking a sample changes, for `rollback`. */
static PyObject *checkpoint(Core *self, PyObject *Py_UNUSED(none))
{
    const bl_monitor *m = &self->monitor;
    if (!self->checkpoint && !(self->checkpoint = PyMem_Malloc(sizeof *m + m->kept + clock_bytes(self))))
        return PyErr_NoMemory();
    char *copy = self->checkpoint;
    memcpy(copy, m, sizeof *m);
    memcpy(copy + sizeof *m, m->state, m->kept);
    memcpy(copy + sizeof *m + m->kept, self->clock, clock_bytes(self));
    Py_RETURN_NONE;
}

static PyObject *rollback(Core *self, PyObject *Py_UNUSED(none))
{
    bl_monitor *m = &self->monitor;
    const char *copy = self->checkpoint;
    if (!copy)
        return PyErr_Format(PyExc_ValueError, "there is no checkpoint");
    memcpy(m, copy, sizeof *m);
    memcpy(m->state, copy + sizeof *m, m->kept);
    memcpy(self->clock, copy + sizeof *m + m->kept, clock_bytes(self));
    Py_RETURN_NONE;
}

static PyObject *ran(Core *self, PyObject *Py_UNUSED(none)) { return PyBool_FromLong(self->monitor.ran); }

static PyObject *forecast(Core *self, PyObject *Py_UNUSED(none))
{
    bl_monitor *m = &self->monitor;
    bl_life life;
    m->index = (int32_t)clamp(m->registers[m->index_at], 0, BL_ONE); /* the state may just have been restored */
    if (!bl_forecast(m, &life))
        Py_RETURN_NONE;
    return Py_BuildValue("LLLi", (long long)life.low, (long long)life.middle, (long long)life.high, (int)life.unlike);
}

/* The state with the trigger, the registers, the clock's and channels' words, and the silence.
 * They last as long as this object. */
static PyObject *views(Core *self, PyObject *Py_UNUSED(none))
{
    char *state = (char *)self->monitor.state, *registers = (char *)self->monitor.registers, *clock = (char *)self->clock;
    return Py_BuildValue("NNNN", PyMemoryView_FromMemory(state, registers - state, PyBUF_WRITE),
                         PyMemoryView_FromMemory(registers, 4 * (Py_ssize_t)self->monitor.register_count, PyBUF_WRITE),
                         PyMemoryView_FromMemory(clock, (char *)(self->counts + self->monitor.channels) - clock, PyBUF_WRITE),
                         PyMemoryView_FromMemory((char *)self->monitor.silence, sizeof(bl_silence), PyBUF_WRITE));
}

static void release(Core *self)
{
    for (const bl_op *op = self->monitor.ops; op != self->monitor.end; op++)
        if (op->kind->unpack)
            free(op->scratch);
    void *blocks[] = {self->bundle, self->memory, self->channels, self->clock, self->readings, self->encoded, self->batch,
                      self->checkpoint};
    for (size_t i = 0; i < sizeof blocks / sizeof *blocks; i++)
        PyMem_Free(blocks[i]);
    Py_DecRef(self->names);
    PyObject *type = (PyObject *)Py_TYPE(self);
    PyObject_Free(self);
    Py_DecRef(type); /* each instance of a heap type holds it */
}

static PyObject *create(PyTypeObject *type, PyObject *args, PyObject *Py_UNUSED(keywords))
{
    const char *bundle, *channels, *watched;
    Py_ssize_t size, channels_size, watched_size;
    long long shortest_hole, patience;
    int step_size;
    if (!PyArg_ParseTuple(args, "y#y#y#LLi", &bundle, &size, &channels, &channels_size, &watched, &watched_size,
                          &shortest_hole, &patience, &step_size))
        return NULL;
    Core *self = (Core *)PyType_GenericAlloc(type, 0);
    if (!self)
        return NULL;
    size_t bytes = 0, count = (size_t)channels_size / sizeof(channel);
    bl_status status = BL_NO_ROOM;
    self->bundle = PyMem_Malloc((size_t)size);
    self->channels = PyMem_Malloc((size_t)channels_size);
    self->clock = PyMem_Calloc(1, sizeof(clock_words) + count * sizeof(channel_words));
    self->readings = PyMem_Calloc(3 * count, sizeof(double));
    self->encoded = PyMem_Calloc(4 * count + (size_t)watched_size, 1);
    if (self->bundle && self->channels && self->clock && self->readings && self->encoded)
        status = bl_needs(memcpy(self->bundle, bundle, (size_t)size), (size_t)size, 1, &bytes);
    if (!status)
        status = (self->memory = PyMem_Malloc(bytes)) ? bl_open(&self->monitor, self->bundle, (size_t)size, 1, self->memory, bytes)
                                                      : BL_NO_ROOM;
    for (const bl_op *op = self->monitor.ops; !status && op != self->monitor.end; op++)
        if (op->kind->unpack)
            op->kind->unpack((bl_op *)op);
    if (!status) /* again, by the code that will run */
        status = bl_self_test(&self->monitor);
    if (status || count != (size_t)self->monitor.channels || patience <= 0 || step_size <= 0 || step_size > BL_ONE) {
        Py_DecRef((PyObject *)self);
        return PyErr_Format(PyExc_ValueError, "%d", status ? status : BL_INVALID);
    }
    memcpy(self->channels, channels, (size_t)channels_size);
    self->counts = (channel_words *)(self->clock + 1);
    self->scalings = self->readings + count;
    self->watched = memcpy(self->encoded + count, watched, (size_t)watched_size);
    self->watched_count = watched_size / 8;
    self->shortest_hole = shortest_hole;
    self->monitor.patience = patience;
    self->monitor.step = step_size;
    return (PyObject *)self;
}

static int holds_doubles(const Py_buffer *view) { return (uintptr_t)view->buf % sizeof(double) == 0; }

/* Returns the number of rows taken from the text, and their length. rows.h describes the other arguments. */
static PyObject *parse_rows(PyObject *Py_UNUSED(module), PyObject *args)
{
    Py_buffer text, kinds, picks, pace, values, gaps, *views[] = {&text, &kinds, &picks, &pace, &values, &gaps};
    unsigned char separator;
    int zoned;
    if (!PyArg_ParseTuple(args, "y*y*bpy*w*w*w*", &text, &kinds, &separator, &zoned, &picks, &pace, &values, &gaps))
        return NULL;
    size_t columns = (size_t)kinds.len, width = (size_t)picks.len / sizeof(rows_pick), room = (size_t)gaps.len, used;
    rows_block block = {kinds.buf, columns, separator, zoned, picks.buf, width, pace.buf, 0, values.buf, gaps.buf};
    PyObject *result = NULL;
    if (holds_doubles(&picks) && holds_doubles(&pace) && holds_doubles(&values) && pace.len == sizeof(rows_pace) &&
        (size_t)values.len / sizeof(double) == room && room > columns && rows_is_valid(&block)) {
        block.capacity = (room - columns - 1) / width;
        size_t rows = rows_parse(&block, text.buf, (size_t)text.len, &used);
        result = Py_BuildValue("nn", (Py_ssize_t)rows, (Py_ssize_t)used);
    } else {
        PyErr_SetString(PyExc_ValueError, "the layout does not fit its buffers");
    }
    for (size_t i = 0; i < sizeof views / sizeof *views; i++)
        PyBuffer_Release(views[i]);
    return result;
}

#define METHOD(name, flags) {#name, (PyCFunction)(void (*)(void))name, flags, NULL}

static PyMethodDef methods[] = {
    METHOD(feed, METH_FASTCALL), METHOD(update, METH_FASTCALL), METHOD(update_block, METH_VARARGS),
    METHOD(bind, METH_VARARGS), METHOD(predict, METH_O), METHOD(step, METH_NOARGS), METHOD(ran, METH_NOARGS),
    METHOD(forecast, METH_NOARGS), METHOD(views, METH_NOARGS), METHOD(checkpoint, METH_NOARGS),
    METHOD(rollback, METH_NOARGS), {NULL, NULL, 0, NULL},
};

static PyType_Slot slots[] = {{Py_tp_new, (void *)create}, {Py_tp_dealloc, (void *)release}, {Py_tp_methods, methods}, {0, NULL}};
static PyType_Spec core_spec = {"firmware_bridge.binding._native.Core", sizeof(Core), 0, Py_TPFLAGS_DEFAULT, slots};
static PyMethodDef functions[] = {METHOD(parse_rows, METH_VARARGS), {NULL, NULL, 0, NULL}};
static PyModuleDef definition = {PyModuleDef_HEAD_INIT, .m_name = "_native", .m_size = -1, .m_methods = functions};

PyMODINIT_FUNC PyInit__native(void)
{
    PyObject *type = PyType_FromSpec(&core_spec), *module = type ? PyModule_Create(&definition) : NULL;
    if (module && PyModule_AddType(module, (PyTypeObject *)type)) {
        Py_DecRef(module);
        module = NULL;
    }
    Py_DecRef(type);
    return module;
}
