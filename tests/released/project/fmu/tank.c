/* An FMI 2 co-simulation slave: a tank whose level rises by gain * inflow. */

static double values[3]; /* gain, inflow, level */

const char *fmi2GetVersion(void) { return "2.0"; }
const char *fmi2GetTypesPlatform(void) { return "default"; }

void *fmi2Instantiate(void) {
    values[0] = values[1] = 1;
    values[2] = 0;
    return values;
}

int fmi2SetReal(void *self, const unsigned *which, unsigned long count, const double *given) {
    while (count--) values[which[count]] = given[count];
    return 0;
}

int fmi2GetReal(void *self, const unsigned *which, unsigned long count, double *found) {
    while (count--) found[count] = values[which[count]];
    return 0;
}

int fmi2DoStep(void *self, double time, double step) {
    values[2] += step * values[0] * values[1];
    return 0;
}

/* The importer looks up every function of the standard. */
#define OK(name) int fmi2##name(void) { return 0; }
OK(SetDebugLogging) OK(FreeInstance) OK(SetupExperiment) OK(EnterInitializationMode)
OK(ExitInitializationMode) OK(Terminate) OK(Reset) OK(GetInteger) OK(GetBoolean) OK(GetString)
OK(SetInteger) OK(SetBoolean) OK(SetString) OK(GetFMUstate) OK(SetFMUstate) OK(FreeFMUstate)
OK(SerializedFMUstateSize) OK(SerializeFMUstate) OK(DeSerializeFMUstate)
OK(GetDirectionalDerivative) OK(SetRealInputDerivatives) OK(GetRealOutputDerivatives)
OK(CancelStep) OK(GetStatus) OK(GetRealStatus) OK(GetIntegerStatus) OK(GetBooleanStatus)
OK(GetStringStatus)
