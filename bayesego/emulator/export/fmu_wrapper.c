
/*
 * FMI 2.0, for Model Exchange and for Co-Simulation. The model has no state: its outputs are a
 * function of its inputs, computed when they are first read after an input has changed.
 *
 * Value references count through the inputs, the means, the standard deviations and the flag.
 */

#include "fmi2Functions.h"

enum { FIRST_MEAN = N_INPUTS, FIRST_SD = FIRST_MEAN + N_OUTPUTS, FLAG = FIRST_SD + N_OUTPUTS };
enum { NOTHING, MEANS, EVERYTHING };

typedef struct {
    double values[FLAG];
    int known;         /* which outputs are up to date */
    int status;        /* what the model last returned */
    int event_status;  /* the same, at the last event */
} State;

typedef struct {
    State state;
    fmi2CallbackFunctions callbacks;
    char name[256];
} Instance;

static State *state_of(fmi2Component c) { return &((Instance *)c)->state; }

static fmi2Status report(fmi2Component c, fmi2Status status, fmi2String message)
{
    const Instance *self = (const Instance *)c;
    fmi2String category = status == fmi2Warning ? "logStatusWarning" : "logStatusError";
    if (self->callbacks.logger)
        self->callbacks.logger(self->callbacks.componentEnvironment, self->name, status, category,
                               message);
    return status;
}

static fmi2Status unknown(fmi2Component c)
{
    return report(c, fmi2Error, "The value reference is unknown, or does not allow this operation.");
}

static fmi2Status unsupported(fmi2Component c)
{
    return report(c, fmi2Error, "This function of the interface is not supported.");
}

static fmi2Status update(fmi2Component c, int wanted)
{
    State *s = state_of(c);
    const int before = s->status;
    if (s->known >= wanted) return fmi2OK;
    s->status = MODEL(s->values, s->values + FIRST_MEAN,
                      wanted == EVERYTHING ? s->values + FIRST_SD : NULL);
    s->known = wanted;
    if (s->status == before || s->status == 0) return fmi2OK;
    return report(c, fmi2Warning,
                  s->status == 1 ? "The inputs are outside the region that the emulator's runs cover."
                                 : "An input has an invalid value. The outputs are NaN.");
}

static fmi2Status set(fmi2Component c, fmi2ValueReference vr, double value)
{
    State *s = state_of(c);
    if (vr >= N_INPUTS) return unknown(c);
    if (s->values[vr] != value) s->known = NOTHING;
    s->values[vr] = value;
    return fmi2OK;
}

/* Life cycle */

const char *fmi2GetTypesPlatform(void) { return "default"; }
const char *fmi2GetVersion(void) { return "2.0"; }

fmi2Status fmi2Reset(fmi2Component c)
{
    State *s = state_of(c);
    for (int j = 0; j < N_INPUTS; ++j) s->values[j] = START[j];
    s->known = NOTHING;
    s->status = s->event_status = 0;
    return fmi2OK;
}

fmi2Component fmi2Instantiate(fmi2String name, fmi2Type type, fmi2String guid, fmi2String resources,
                              const fmi2CallbackFunctions *callbacks, fmi2Boolean visible,
                              fmi2Boolean logging)
{
    Instance *self;
    (void)type, (void)resources, (void)visible, (void)logging;
    if (!name || !guid || !callbacks || !callbacks->allocateMemory || !callbacks->freeMemory)
        return NULL;
    if (!(self = (Instance *)callbacks->allocateMemory(1, sizeof *self))) return NULL;
    self->callbacks = *callbacks;
    strncpy(self->name, name, sizeof self->name - 1);
    if (strcmp(guid, GUID) != 0) {
        report(self, fmi2Error, "The GUID does not match this binary.");
        callbacks->freeMemory(self);
        return NULL;
    }
    fmi2Reset(self);
    return self;
}

void fmi2FreeInstance(fmi2Component c)
{
    if (c) ((Instance *)c)->callbacks.freeMemory(c);
}

/* Variables */

fmi2Status fmi2GetReal(fmi2Component c, const fmi2ValueReference vr[], size_t n, fmi2Real value[])
{
    int wanted = NOTHING;
    fmi2Status status;
    for (size_t k = 0; k < n; ++k) {
        if (vr[k] >= FLAG) return unknown(c);
        if (vr[k] >= FIRST_MEAN && wanted < MEANS) wanted = MEANS;
        if (vr[k] >= FIRST_SD) wanted = EVERYTHING;
    }
    status = update(c, wanted);
    for (size_t k = 0; k < n; ++k) value[k] = state_of(c)->values[vr[k]];
    return status;
}

fmi2Status fmi2GetInteger(fmi2Component c, const fmi2ValueReference vr[], size_t n,
                          fmi2Integer value[])
{
    for (size_t k = 0; k < n; ++k) {
        if (vr[k] >= N_INPUTS) return unknown(c);
        value[k] = (fmi2Integer)state_of(c)->values[vr[k]];
    }
    return fmi2OK;
}

fmi2Status fmi2GetBoolean(fmi2Component c, const fmi2ValueReference vr[], size_t n,
                          fmi2Boolean value[])
{
    const fmi2Status status = update(c, n ? MEANS : NOTHING);
    for (size_t k = 0; k < n; ++k) {
        if (vr[k] != FLAG) return unknown(c);
        value[k] = state_of(c)->status != 0;
    }
    return status;
}

fmi2Status fmi2SetReal(fmi2Component c, const fmi2ValueReference vr[], size_t n,
                       const fmi2Real value[])
{
    for (size_t k = 0; k < n; ++k)
        if (set(c, vr[k], value[k]) != fmi2OK) return fmi2Error;
    return fmi2OK;
}

fmi2Status fmi2SetInteger(fmi2Component c, const fmi2ValueReference vr[], size_t n,
                          const fmi2Integer value[])
{
    for (size_t k = 0; k < n; ++k)
        if (set(c, vr[k], value[k]) != fmi2OK) return fmi2Error;
    return fmi2OK;
}

/* Saving and restoring, for importers that repeat a step */

fmi2Status fmi2GetFMUstate(fmi2Component c, fmi2FMUstate *saved)
{
    if (!*saved) *saved = ((Instance *)c)->callbacks.allocateMemory(1, sizeof(State));
    if (!*saved) return report(c, fmi2Error, "There is no memory for a copy of the state.");
    *(State *)*saved = *state_of(c);
    return fmi2OK;
}

fmi2Status fmi2SetFMUstate(fmi2Component c, fmi2FMUstate saved)
{
    *state_of(c) = *(State *)saved;
    return fmi2OK;
}

fmi2Status fmi2FreeFMUstate(fmi2Component c, fmi2FMUstate *saved)
{
    if (*saved) ((Instance *)c)->callbacks.freeMemory(*saved);
    *saved = NULL;
    return fmi2OK;
}

/* Model Exchange: the flag is a discrete variable, so a change in it asks for an event. */

fmi2Status fmi2CompletedIntegratorStep(fmi2Component c, fmi2Boolean is_final, fmi2Boolean *event,
                                       fmi2Boolean *terminate)
{
    const fmi2Status status = update(c, MEANS);
    (void)is_final;
    *event = state_of(c)->status != state_of(c)->event_status;
    *terminate = 0;
    return status;
}

fmi2Status fmi2NewDiscreteStates(fmi2Component c, fmi2EventInfo *info)
{
    const fmi2Status status = update(c, MEANS);
    state_of(c)->event_status = state_of(c)->status;
    memset(info, 0, sizeof *info);
    return status;
}

/* The rest of the interface has nothing to do, or does not apply. */

#if defined __GNUC__
#pragma GCC diagnostic push
#pragma GCC diagnostic ignored "-Wunused-parameter"
#endif

typedef const fmi2ValueReference *Refs;

fmi2Status fmi2SetDebugLogging(fmi2Component c, fmi2Boolean on, size_t n, const fmi2String names[]) { return fmi2OK; }
fmi2Status fmi2SetupExperiment(fmi2Component c, fmi2Boolean has_tolerance, fmi2Real tolerance, fmi2Real start, fmi2Boolean has_stop, fmi2Real stop) { return fmi2OK; }
fmi2Status fmi2EnterInitializationMode(fmi2Component c) { return fmi2OK; }
fmi2Status fmi2ExitInitializationMode(fmi2Component c) { return fmi2OK; }
fmi2Status fmi2Terminate(fmi2Component c) { return fmi2OK; }
fmi2Status fmi2EnterEventMode(fmi2Component c) { return fmi2OK; }
fmi2Status fmi2EnterContinuousTimeMode(fmi2Component c) { return fmi2OK; }
fmi2Status fmi2SetTime(fmi2Component c, fmi2Real time) { return fmi2OK; }
fmi2Status fmi2SetContinuousStates(fmi2Component c, const fmi2Real x[], size_t n) { return fmi2OK; }
fmi2Status fmi2GetContinuousStates(fmi2Component c, fmi2Real x[], size_t n) { return fmi2OK; }
fmi2Status fmi2GetNominalsOfContinuousStates(fmi2Component c, fmi2Real x[], size_t n) { return fmi2OK; }
fmi2Status fmi2GetDerivatives(fmi2Component c, fmi2Real x[], size_t n) { return fmi2OK; }
fmi2Status fmi2GetEventIndicators(fmi2Component c, fmi2Real x[], size_t n) { return fmi2OK; }
fmi2Status fmi2DoStep(fmi2Component c, fmi2Real time, fmi2Real step, fmi2Boolean is_final) { return fmi2OK; }

fmi2Status fmi2GetString(fmi2Component c, Refs vr, size_t n, fmi2String value[]) { return n ? unknown(c) : fmi2OK; }
fmi2Status fmi2SetString(fmi2Component c, Refs vr, size_t n, const fmi2String value[]) { return n ? unknown(c) : fmi2OK; }
fmi2Status fmi2SetBoolean(fmi2Component c, Refs vr, size_t n, const fmi2Boolean value[]) { return n ? unknown(c) : fmi2OK; }

fmi2Status fmi2GetStatus(fmi2Component c, const fmi2StatusKind kind, fmi2Status *value) { return fmi2Discard; }
fmi2Status fmi2GetRealStatus(fmi2Component c, const fmi2StatusKind kind, fmi2Real *value) { return fmi2Discard; }
fmi2Status fmi2GetIntegerStatus(fmi2Component c, const fmi2StatusKind kind, fmi2Integer *value) { return fmi2Discard; }
fmi2Status fmi2GetBooleanStatus(fmi2Component c, const fmi2StatusKind kind, fmi2Boolean *value) { return fmi2Discard; }
fmi2Status fmi2GetStringStatus(fmi2Component c, const fmi2StatusKind kind, fmi2String *value) { return fmi2Discard; }

fmi2Status fmi2CancelStep(fmi2Component c) { return unsupported(c); }
fmi2Status fmi2SerializedFMUstateSize(fmi2Component c, fmi2FMUstate saved, size_t *size) { return unsupported(c); }
fmi2Status fmi2SerializeFMUstate(fmi2Component c, fmi2FMUstate saved, fmi2Byte bytes[], size_t size) { return unsupported(c); }
fmi2Status fmi2DeSerializeFMUstate(fmi2Component c, const fmi2Byte bytes[], size_t size, fmi2FMUstate *saved) { return unsupported(c); }
fmi2Status fmi2GetDirectionalDerivative(fmi2Component c, Refs of, size_t n_of, Refs by, size_t n_by, const fmi2Real seed[], fmi2Real value[]) { return unsupported(c); }
fmi2Status fmi2SetRealInputDerivatives(fmi2Component c, Refs vr, size_t n, const fmi2Integer order[], const fmi2Real value[]) { return unsupported(c); }
fmi2Status fmi2GetRealOutputDerivatives(fmi2Component c, Refs vr, size_t n, const fmi2Integer order[], fmi2Real value[]) { return unsupported(c); }

#if defined __GNUC__
#pragma GCC diagnostic pop
#endif
