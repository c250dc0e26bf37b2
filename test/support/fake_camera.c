/* A V4L2 webcam for LD_PRELOAD, so that OpenCV's real V4L2 code has something to drive.
 *
 * It stands behind /dev/video_fake, and is plugged in while the file $FAKE_CAMERA exists. It gives
 * YUYV at 640x480 or 320x240, at most 30 times a second. A frame's brightness is its exposure.
 * It also offers H264, and was last left in that format at 320x240. Its autofocus is on.
 *
 * The file may name another kind of device, from `kinds`. None of those gives a frame.
 */
#define _GNU_SOURCE
#include <errno.h>
#include <fcntl.h>
#include <linux/videodev2.h>
#include <stdarg.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <time.h>
#include <unistd.h>

#define ROOM (640 * 480 * 2)
#define BUFFERS 4
#define AGE_NS 200000000L /* how long before it is handed over a frame was taken */

static const struct kind {
    const char *name, *driver;
    unsigned capabilities;
    int format_error, stream_error;
} kinds[] = {
    {"", "uvcvideo", V4L2_CAP_VIDEO_CAPTURE},
    {"pi4", "unicam", V4L2_CAP_VIDEO_CAPTURE | V4L2_CAP_IO_MC, 0, EINVAL},
    {"pi5", "rp1-cfe", V4L2_CAP_VIDEO_CAPTURE | V4L2_CAP_META_CAPTURE | V4L2_CAP_IO_MC, 0, EINVAL},
    {"sensor", "imx-capture", V4L2_CAP_VIDEO_CAPTURE | V4L2_CAP_IO_MC, 0, EPIPE},
    {"metadata", "uvcvideo", V4L2_CAP_META_CAPTURE, EINVAL},
    {"codec", "bcm2835-codec", V4L2_CAP_VIDEO_M2M_MPLANE, EINVAL},
    {"busy", "uvcvideo", V4L2_CAP_VIDEO_CAPTURE, EBUSY},
    {"full_bus", "uvcvideo", V4L2_CAP_VIDEO_CAPTURE, 0, ENOSPC},
}, *kind = kinds;

static int width = 320, height = 240, rate = 30, memory = -1;
static unsigned turn, code = V4L2_PIX_FMT_H264;
static unsigned char *pixels;
static struct v4l2_control controls[] = {
    {V4L2_CID_EXPOSURE_AUTO, V4L2_EXPOSURE_APERTURE_PRIORITY},
    {V4L2_CID_EXPOSURE_ABSOLUTE, 156},
    {V4L2_CID_GAIN, 0},
    {V4L2_CID_POWER_LINE_FREQUENCY, V4L2_CID_POWER_LINE_FREQUENCY_60HZ},
    {V4L2_CID_FOCUS_AUTO, 1},
    {V4L2_CID_FOCUS_ABSOLUTE, 35},
};

static int fail(int code) { errno = code; return -1; }
static int plugged(void) { return !syscall(SYS_faccessat, AT_FDCWD, getenv("FAKE_CAMERA"), F_OK); }
static int named(const char *path) { return !strcmp(path, "/dev/video_fake"); }
static const char *behind(const char *path) { return named(path) && plugged() ? "/dev/null" : path; }

static int is_ours(int fd) {
    struct stat given, ours;
    return memory >= 0 && !fstat(fd, &given) && !fstat(memory, &ours) &&
           given.st_ino == ours.st_ino && given.st_dev == ours.st_dev;
}

int stat(const char *path, struct stat *out) { return fstatat(AT_FDCWD, behind(path), out, 0); }
int stat64(const char *path, struct stat64 *out) { return fstatat64(AT_FDCWD, behind(path), out, 0); }
int __xstat(int version, const char *path, struct stat *out) { return stat(path, out); }
int __xstat64(int version, const char *path, struct stat64 *out) { return stat64(path, out); }
int access(const char *path, int mode) { return syscall(SYS_faccessat, AT_FDCWD, behind(path), mode); }

static void read_kind(void) {
    char name[16] = "";
    int file = syscall(SYS_openat, AT_FDCWD, getenv("FAKE_CAMERA"), O_RDONLY);
    read(file, name, sizeof name - 1);
    close(file);
    for (unsigned i = 0; i < sizeof kinds / sizeof *kinds; i++)
        if (!strcmp(name, kinds[i].name)) kind = kinds + i;
}

int open(const char *path, int flags, ...) {
    va_list rest;
    va_start(rest, flags);
    int mode = va_arg(rest, int);
    va_end(rest);
    if (!named(path) || !plugged()) return syscall(SYS_openat, AT_FDCWD, path, flags, mode);
    read_kind();
    if (memory < 0) {
        memory = memfd_create("frames", 0);
        if (ftruncate(memory, ROOM)) return -1;
        pixels = mmap(0, ROOM, PROT_WRITE, MAP_SHARED, memory, 0);
    }
    return dup(memory);
}
int open64(const char *path, int flags, ...) __attribute__((alias("open")));

static int use_control(unsigned request, void *argument) {
    struct v4l2_control *asked = argument; /* A query starts with the id too. */
    if (request == VIDIOC_S_CTRL && asked->id == V4L2_CID_FOCUS_ABSOLUTE && controls[4].value)
        return fail(EACCES);
    for (unsigned i = 0; i < sizeof controls / sizeof *controls; i++) {
        if (controls[i].id != asked->id) continue;
        if (request == VIDIOC_QUERYCTRL) ((struct v4l2_queryctrl *)argument)->maximum = 200;
        if (request == VIDIOC_G_CTRL) asked->value = controls[i].value;
        if (request == VIDIOC_S_CTRL) controls[i].value = asked->value < 200 ? asked->value : 200;
        return 0;
    }
    return fail(EINVAL);
}

static void hand_over(struct v4l2_buffer *buffer) {
    struct timespec now;
    usleep(1000000 / rate);
    for (int i = 0; i < ROOM; i++) pixels[i] = i % 2 ? 128 : controls[1].value;
    clock_gettime(CLOCK_MONOTONIC, &now);
    long taken = now.tv_sec * 1000000000L + now.tv_nsec - AGE_NS;
    if (getenv("FAKE_CAMERA_WAITED")) taken -= 3000000000L; /* as if nobody had read for 3 s */
    buffer->timestamp = (struct timeval){taken / 1000000000L, taken % 1000000000L / 1000};
    buffer->index = turn++ % BUFFERS;
    buffer->length = buffer->bytesused = width * height * 2;
}

int ioctl(int fd, unsigned long request, void *argument) {
    struct v4l2_capability *identity = argument;
    struct v4l2_format *format = argument;
    struct v4l2_fract *period = &((struct v4l2_streamparm *)argument)->parm.capture.timeperframe;
    struct v4l2_requestbuffers *wanted = argument;
    if (!is_ours(fd)) return syscall(SYS_ioctl, fd, request, argument);
    if (!plugged()) return fail(ENODEV);
    switch ((unsigned)request) {
    case VIDIOC_QUERYCAP:
        strcpy((char *)identity->driver, kind->driver);
        identity->device_caps = kind->capabilities | V4L2_CAP_STREAMING;
        identity->capabilities = identity->device_caps | V4L2_CAP_DEVICE_CAPS;
        if (!strcmp(kind->driver, "uvcvideo")) /* those of both its nodes */
            identity->capabilities |= V4L2_CAP_VIDEO_CAPTURE | V4L2_CAP_META_CAPTURE;
        return 0;
    case VIDIOC_S_FMT:
        if (kind->format_error) return fail(kind->format_error);
        code = format->fmt.pix.pixelformat == V4L2_PIX_FMT_H264 ? V4L2_PIX_FMT_H264 : V4L2_PIX_FMT_YUYV;
        width = format->fmt.pix.width > 320 ? 640 : 320, height = width * 3 / 4;
        /* fall through */
    case VIDIOC_G_FMT:
        format->fmt.pix = (struct v4l2_pix_format){
            width, height, code, V4L2_FIELD_NONE, width * 2, width * height * 2};
        return 0;
    case VIDIOC_S_PARM:
        rate = period->denominator < 30 ? period->denominator : 30;
        /* fall through */
    case VIDIOC_G_PARM:
        *period = (struct v4l2_fract){1, rate};
        return 0;
    case VIDIOC_REQBUFS:
        wanted->count = wanted->count ? BUFFERS : 0;
        return 0;
    case VIDIOC_QUERYBUF: /* Every buffer is the same memory, at offset 0. */
        ((struct v4l2_buffer *)argument)->length = width * height * 2;
        return 0;
    case VIDIOC_DQBUF:
        hand_over(argument);
        return 0;
    case VIDIOC_STREAMON:
        return kind->stream_error ? fail(kind->stream_error) : 0;
    case VIDIOC_QBUF: case VIDIOC_STREAMOFF:
        return 0;
    case VIDIOC_QUERYCTRL: case VIDIOC_G_CTRL: case VIDIOC_S_CTRL:
        return use_control(request, argument);
    }
    return fail(ENOTTY);
}
