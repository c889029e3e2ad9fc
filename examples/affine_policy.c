/* The plan's affine policy as an outside controller in C, following docs/controllers.md.
 *
 *   apt-get install gcc libc6-dev libzmq3-dev libcjson-dev
 *   gcc -O2 -o affine_policy examples/affine_policy.c -lzmq -lcjson -lm
 *   ./affine_policy tcp://127.0.0.1:5555 [KEYS | --insecure]
 */
#include <cjson/cJSON.h>
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <zmq.h>

enum { HELLO_AGAIN_MS = 2000, MOST_SILENCES = 60 };

static void fail(const char *what, const char *detail) {
    fprintf(stderr, "Error: %s: %s\n", what, detail);
    exit(1);
}

static cJSON *get(const cJSON *object, const char *key) { return cJSON_GetObjectItemCaseSensitive(object, key); }

static int is(const cJSON *object, const char *key, const char *text) {
    const char *value = cJSON_GetStringValue(get(object, key));
    return value && strcmp(value, text) == 0;
}

static double at(const cJSON *row, int k) { return cJSON_GetNumberValue(cJSON_GetArrayItem(row, k)); }

static double between(const cJSON *row, int k, double late) { return at(row, k) + late * (at(row, k + 1) - at(row, k)); }

static void add_affine(cJSON *setpoints, const cJSON *plan, double time_s, double error_mw) {
    const cJSON *knots_s = get(plan, "knots_s"), *rule;
    int last = cJSON_GetArraySize(knots_s) - 1, k = 0, high = error_mw > 0;
    time_s = fmod(time_s - 1, at(knots_s, last)) + 1;
    while (k < last - 1 && at(knots_s, k + 1) <= time_s) k++;
    double late = (time_s - at(knots_s, k)) / (at(knots_s, k + 1) - at(knots_s, k));
    double edge_mw = between(get(plan, high ? "band_high_mw" : "band_low_mw"), k, late);
    double share = fabs(edge_mw) > 1e-6 ? error_mw / edge_mw : 0;
    cJSON_ArrayForEach(rule, get(plan, "setpoints")) {
        double response = between(get(rule, high ? "response_high" : "response_low"), k, late);
        char digits[32]; /* cJSON's own printing may lose the last bit */
        snprintf(digits, sizeof digits, "%.17g", between(get(rule, "schedule"), k, late) + share * response);
        cJSON_AddRawToObject(setpoints, rule->string, digits);
    }
}

static void answer(void *socket, const cJSON *observation, const cJSON *plan) {
    cJSON *command = cJSON_Parse("{\"v\":1,\"type\":\"command\"}"), *error_mw = get(observation, "error_mw");
    cJSON_AddItemToObject(command, "run", cJSON_Duplicate(get(observation, "run"), 0));
    cJSON_AddItemToObject(command, "step", cJSON_Duplicate(get(observation, "step"), 0));
    cJSON *setpoints = cJSON_AddObjectToObject(command, "setpoints");
    if (cJSON_IsObject(plan))
        add_affine(setpoints, plan, cJSON_GetNumberValue(get(observation, "time_s")),
                   cJSON_IsNumber(error_mw) ? error_mw->valuedouble : 0);
    char *text = cJSON_PrintUnformatted(command);
    zmq_send(socket, text, strlen(text), ZMQ_DONTWAIT);
    cJSON_free(text);
    cJSON_Delete(command);
}

static void hello(void *socket) {
    const char *text = "{\"v\":1,\"type\":\"hello\",\"name\":\"affine-c\",\"heartbeats\":true}";
    zmq_send(socket, text, strlen(text), ZMQ_DONTWAIT);
}

/* The next message's JSON. This policy needs no measurements, so further parts are dropped. */
static cJSON *receive(void *socket) {
    zmq_msg_t part;
    zmq_msg_init(&part);
    for (int silences = 1; zmq_msg_recv(&part, socket, 0) < 0; silences++) {
        if (silences == MOST_SILENCES) fail("the simulator is silent", "check the run and the keys");
        hello(socket);
    }
    cJSON *message = cJSON_ParseWithLength(zmq_msg_data(&part), zmq_msg_size(&part));
    while (zmq_msg_more(&part) && zmq_msg_recv(&part, socket, 0) >= 0) continue;
    zmq_msg_close(&part);
    if (cJSON_GetNumberValue(get(message, "v")) != 1) fail("unreadable message", "expected version 1");
    return message;
}

static void set_key(void *socket, int option, const char *folder, const char *file, const char *format) {
    char path[4096], line[256], key[41] = "";
    snprintf(path, sizeof path, "%s/%s", folder, file);
    FILE *stream = fopen(path, "r");
    while (stream && fgets(line, sizeof line, stream) && sscanf(line, format, key) != 1) continue;
    if (stream) fclose(stream);
    if (zmq_setsockopt(socket, option, key, strlen(key) + 1)) fail(path, "expected a file from `hcng-sim keys`");
}

int main(int count, char **arguments) {
    if (count < 2 || count > 3) fail("usage", "affine_policy tcp://HOST:PORT [KEYS | --insecure]");
    if (count == 2 && strncmp(arguments[1], "tcp://127.0.0.1:", 16))
        fail(arguments[1], "any host but 127.0.0.1 needs a folder of keys, or --insecure");
    void *context = zmq_ctx_new(), *socket = zmq_socket(context, ZMQ_DEALER);
    zmq_setsockopt(socket, ZMQ_RCVTIMEO, &(int){HELLO_AGAIN_MS}, sizeof(int));
    zmq_setsockopt(socket, ZMQ_LINGER, &(int){0}, sizeof(int));
    if (count == 3 && strcmp(arguments[2], "--insecure")) {
        set_key(socket, ZMQ_CURVE_PUBLICKEY, arguments[2], "own.key_secret", " public-key = \"%40s");
        set_key(socket, ZMQ_CURVE_SECRETKEY, arguments[2], "own.key_secret", " secret-key = \"%40s");
        set_key(socket, ZMQ_CURVE_SERVERKEY, arguments[2], "simulator.key", " public-key = \"%40s");
    }
    if (zmq_connect(socket, arguments[1])) fail(arguments[1], zmq_strerror(zmq_errno()));
    hello(socket);

    cJSON *plan = NULL;
    for (int ended = 0; !ended;) {
        cJSON *message = receive(socket);
        if (is(message, "type", "description")) {
            cJSON_Delete(plan);
            plan = cJSON_DetachItemFromObjectCaseSensitive(message, "plan");
        } else if (is(message, "type", "observation")) {
            answer(socket, message, plan);
        } else if (is(message, "reason", "old_run") || is(message, "reason", "not_joined")) {
            hello(socket);
        } else if (is(message, "reason", "replaced")) {
            fail("replaced", "another controller has said hello");
        }
        int more = cJSON_IsTrue(get(message, "more")); /* another of many days follows */
        if (more) hello(socket);
        ended = is(message, "type", "end") && !more;
        cJSON_Delete(message);
    }
    cJSON_Delete(plan);
    zmq_close(socket);
    return zmq_ctx_term(context);
}
