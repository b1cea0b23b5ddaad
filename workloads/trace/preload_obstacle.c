#include "workloads/trace/preload_obstacle.h"

#include <fcntl.h>
#include <limits.h>
#include <link.h>
#include <stdbool.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <sys/statvfs.h>
#include <sys/xattr.h>
#include <unistd.h>

enum { FIRST_LINE_BYTES = 256, MAX_INTERPRETERS = 4 }; /* the kernel's limits on scripts */

extern const ElfW(Ehdr) __ehdr_start; /* our own header, placed by the linker */

static bool gains_privileges(const char *path, const struct stat *status) {
    bool gains = (status->st_mode & S_ISUID && status->st_uid != getuid()) ||
                 (status->st_mode & S_ISGID && status->st_gid != getgid()) ||
                 (getuid() != 0 && getxattr(path, "security.capability", NULL, 0) > 0);
    struct statvfs mount;
    return gains && !(statvfs(path, &mount) == 0 && mount.f_flag & ST_NOSUID);
}

static bool names_musl(int file, const ElfW(Phdr) * interpreter) {
    char loader[FIRST_LINE_BYTES] = "";
    return pread(file, loader, sizeof loader - 1, (off_t)interpreter->p_offset) > 0 &&
           strstr(loader, "ld-musl");
}

/* The dynamic loader, run as a program, has no interpreter either; but it has a library name. */
static bool is_loader(int file, const ElfW(Phdr) * dynamic) {
    ElfW(Dyn) entry;
    for (size_t at = 0; at < dynamic->p_filesz; at += sizeof entry) {
        if (pread(file, &entry, sizeof entry, (off_t)(dynamic->p_offset + at)) != sizeof entry ||
            entry.d_tag == DT_NULL)
            break;
        if (entry.d_tag == DT_SONAME) return true;
    }
    return false;
}

static enum preload_obstacle obstacle_of_elf(int file, const ElfW(Ehdr) * header) {
    if (header->e_ident[EI_CLASS] != __ehdr_start.e_ident[EI_CLASS] ||
        header->e_machine != __ehdr_start.e_machine)
        return OBSTACLE_FOREIGN;
    for (size_t i = 0; i < header->e_phnum; i++) {
        ElfW(Phdr) segment;
        off_t offset = (off_t)(header->e_phoff + i * sizeof segment);
        if (pread(file, &segment, sizeof segment, offset) != sizeof segment) return OBSTACLE_NONE;
        if (segment.p_type == PT_INTERP)
            return names_musl(file, &segment) ? OBSTACLE_FOREIGN : OBSTACLE_NONE;
        if (segment.p_type == PT_DYNAMIC && is_loader(file, &segment)) return OBSTACLE_NONE;
    }
    return OBSTACLE_STATIC;
}

static bool is_runnable(const char *path, struct stat *status) {
    return stat(path, status) == 0 && S_ISREG(status->st_mode) && access(path, X_OK) == 0;
}

static enum preload_obstacle obstacle_of(const char *path, int depth) {
    struct stat status;
    if (depth > MAX_INTERPRETERS || !is_runnable(path, &status)) return OBSTACLE_NONE;
    union {
        ElfW(Ehdr) elf;
        char text[FIRST_LINE_BYTES + 1];
    } start = {.text = ""};
    enum preload_obstacle obstacle = OBSTACLE_NONE;
    int file = open(path, O_RDONLY | O_CLOEXEC);
    if (file >= 0) {
        if (read(file, start.text, FIRST_LINE_BYTES) >= (ssize_t)sizeof start.elf &&
            !memcmp(start.text, ELFMAG, SELFMAG))
            obstacle = obstacle_of_elf(file, &start.elf);
        close(file);
    }
    if (!strncmp(start.text, "#!", 2)) {
        char *interpreter = start.text + 2 + strspn(start.text + 2, " \t");
        interpreter[strcspn(interpreter, " \t\n")] = '\0';
        return obstacle_of(interpreter, depth + 1);
    }
    return !obstacle && gains_privileges(path, &status) ? OBSTACLE_PRIVILEGED : obstacle;
}

enum preload_obstacle preload_obstacle_of_file(const char *path) {
    return obstacle_of(path, 0);
}

enum preload_obstacle preload_obstacle_of_command(const char *command) {
    if (strchr(command, '/')) return preload_obstacle_of_file(command);
    const char *folder = getenv("PATH");
    if (!folder) folder = "/bin:/usr/bin";
    for (;; folder++) {
        size_t length = strcspn(folder, ":"), name_bytes = strlen(command) + 1;
        char path[PATH_MAX];
        struct stat status;
        if (length + 1 + name_bytes <= sizeof path) {
            char *name = mempcpy(path, folder, length);
            if (length) *name++ = '/';
            memcpy(name, command, name_bytes);
            if (is_runnable(path, &status)) return preload_obstacle_of_file(path);
        }
        folder += length;
        if (!*folder) return OBSTACLE_NONE;
    }
}

const char *preload_obstacle_text(enum preload_obstacle obstacle) {
    switch (obstacle) {
    case OBSTACLE_STATIC:
        return "is statically linked, so no library can be preloaded into it; link it dynamically";
    case OBSTACLE_PRIVILEGED:
        return "is setuid, setgid or has file capabilities, so the loader ignores LD_PRELOAD; "
               "run a plain copy of it";
    case OBSTACLE_FOREIGN: return "is built for another architecture or C library than alloclab";
    case OBSTACLE_OWN_MALLOC:
        return "has its own malloc, which a preloaded library cannot replace; build it with the "
               "system's malloc, or link its allocator as a shared library";
    default: return "accepts preloaded libraries";
    }
}
