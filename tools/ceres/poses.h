/* A planar pose graph from a .g2o file, and its residuals. Both drivers use them. */
#ifndef POSES_H
#define POSES_H

#include <math.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

typedef struct {
    int32_t poses, edges;
    /* x, y and heading. */
    double (*start)[3];
    int32_t (*ends)[2];
    /* The second pose as seen from the first, with the offset in the second's own frame. */
    double (*measured)[3];
    double (*information)[9];
} PoseGraph;

/* g2o's EDGE_SE2 error and, unless `jacobian` is null, its 3 x 6 Jacobian by rows. */
static inline void edge_error(const double *measured, const double *from, const double *to,
                              double *error, double *jacobian) {
    const double heading = from[2] + measured[2], s = sin(heading), c = cos(heading);
    const double dx = to[0] - from[0], dy = to[1] - from[1], turn = to[2] - heading;
    const double ahead = c * dx + s * dy, aside = c * dy - s * dx;
    error[0] = ahead - measured[0];
    error[1] = aside - measured[1];
    error[2] = turn - 2 * M_PI * rint(turn * (0.5 / M_PI));
    if (!jacobian) return;
    const double rows[18] = {-c, -s, aside, c, s, 0, s, -c, -ahead, -s, c, 0, 0, 0, -1, 0, 0, 1};
    memcpy(jacobian, rows, sizeof rows);
}

static inline double dot3(const double *a, const double *b) { return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]; }

static double objective(const PoseGraph *graph, const double *point) {
    double total = 0, error[3];
    for (int edge = 0; edge < graph->edges; edge++) {
        const int32_t *ends = graph->ends[edge];
        edge_error(graph->measured[edge], point + 3 * ends[0], point + 3 * ends[1], error, NULL);
        for (int r = 0; r < 3; r++) total += 0.5 * error[r] * dot3(graph->information[edge] + 3 * r, error);
    }
    return total;
}

/* Poses are numbered from 0. One with no vertex starts from the edge from the pose before it. */
static PoseGraph read_graph(const char *path) {
    FILE *file = fopen(path, "r");
    if (!file) perror(path), exit(2);
    char line[1024];
    int lines = 1, has_vertices = 0;
    while (fgets(line, sizeof line, file)) lines++;
    rewind(file);
    PoseGraph g = {0, 0, (double(*)[3])calloc(lines, sizeof *g.start), (int32_t(*)[2])calloc(lines, sizeof *g.ends),
                   (double(*)[3])calloc(lines, sizeof *g.measured), (double(*)[9])calloc(lines, sizeof *g.information)};
    for (int number = 1; fgets(line, sizeof line, file); number++) {
        int i = -1, j = -1;
        double z[3], *m = g.information[g.edges];
        const int is_vertex = sscanf(line, "VERTEX_SE2 %d %lf %lf %lf", &i, z, z + 1, z + 2) == 4;
        if (is_vertex) j = i;
        else if (sscanf(line, "EDGE_SE2 %d %d %lf %lf %lf %lf %lf %lf %lf %lf %lf", &i, &j, z, z + 1, z + 2,
                        m, m + 1, m + 2, m + 4, m + 5, m + 8) != 11) i = -1;
        if (i < 0 || j < 0 || i >= lines || j >= lines) {
            fprintf(stderr, "%s, line %d: not a VERTEX_SE2 or an EDGE_SE2 of poses counted from 0\n", path, number);
            exit(2);
        }
        g.poses = (int32_t)fmax(g.poses, 1 + fmax(i, j));
        if (is_vertex) {
            memcpy(g.start[i], z, sizeof z);
            has_vertices = 1;
            continue;
        }
        if (!has_vertices && j == i + 1) {
            const double *from = g.start[i], s = sin(from[2]), c = cos(from[2]);
            const double to[3] = {from[0] + c * z[0] - s * z[1], from[1] + s * z[0] + c * z[1], from[2] + z[2]};
            memcpy(g.start[j], to, sizeof to);
        }
        const double s = sin(z[2]), c = cos(z[2]), turned[3] = {c * z[0] + s * z[1], c * z[1] - s * z[0], z[2]};
        memcpy(g.measured[g.edges], turned, sizeof turned);
        m[3] = m[1], m[6] = m[2], m[7] = m[5];
        g.ends[g.edges][0] = i, g.ends[g.edges++][1] = j;
    }
    fclose(file);
    return g;
}

#endif
