#!/usr/bin/env bash
# Copies build/ to PREFIX, or removes that copy. `make install` and `make uninstall` run this from
# the top of the tree, with PREFIX, LIBDIR and DESTDIR in the environment.
#
# Every installed file is listed in the manifest, relative to PREFIX. Only those are ever removed.
set -euo pipefail
umask 022

: "${PREFIX?}" "${LIBDIR?}"
root=${DESTDIR:-}${PREFIX%/}
manifest_name=share/alloclab/installed-files
manifest=$root/$manifest_name

refuse() {
    echo "$*" >&2
    exit 2
}

check_prefix() {
    [[ $PREFIX == /* ]] || refuse "PREFIX must be an absolute path, not '$PREFIX'"
    [[ $root != -* ]] || root=./$root manifest=./$manifest
}

check_library_folder() {
    [[ $LIBDIR == "${PREFIX%/}"/?* && $LIBDIR/ != */../* ]] ||
        refuse "LIBDIR must be a folder under PREFIX, not '$LIBDIR'"
    [[ $LIBDIR != *[\$\#\"\'\\[:cntrl:]]* ]] ||
        refuse "a pkg-config file cannot name '$LIBDIR'; leave out \$ # \" ' \\ and control characters"
}

# Makes room for the file $1, and lists it first, so that a failed installation can be removed.
claim() {
    [[ -d $root/${1%/*} ]] || mkdir -p "$root/${1%/*}"
    echo "$1" >> "$manifest"
}

put() {
    local source=$1 target=$2 mode=644
    claim "$target"
    if [[ -L $source ]]; then
        ln -sfn "$(readlink "$source")" "$root/$target"
    else
        [[ ! -x $source ]] || mode=755
        install -m "$mode" "$source" "$root/$target"
    fi
}

put_folder() {
    local file
    while IFS= read -r file; do
        put "$1/$file" "$2/$file"
    done < <(find "$1" -name __pycache__ -prune -o ! -type d -printf '%P\n' | sort)
}

pkg_config_file() {
    local prefix=${PREFIX%/} version=$1 lib=$2
    cat <<END
prefix=${prefix// /\\ }
libdir=\${prefix}/${lib// /\\ }
includedir=\${prefix}/include

Name: alloclab
Description: Interchangeable memory allocators and a garbage-collected heap
Version: $version
Cflags: -I\${includedir}
Libs: -L\${libdir} -lalloclab
Libs.private: -pthread
END
}

remove_listed_files() {
    local file files=()
    while IFS= read -r file; do
        [[ $file && /$file/ != */../* ]] || refuse "$manifest: '$file' is not a file under PREFIX"
        files+=("$root/$file")
    done < "$manifest"
    rm -f "${files[@]}" "$manifest"
    local folder
    for folder in "$root"/{libexec,share,share/doc,include}/alloclab; do
        [[ ! -d $folder ]] || find "$folder" -type d -empty -delete
    done
}

install_all() {
    local version=$1 lib=${LIBDIR#"${PREFIX%/}"/} folder file
    lib=${lib#/}
    [[ ! -f $manifest ]] || remove_listed_files
    mkdir -p "${manifest%/*}" ||
        { echo "Install as root, or elsewhere: make install PREFIX=\$HOME/.local" >&2; exit 1; }
    for folder in bin libexec share; do put_folder "build/$folder" "$folder"; done
    put_folder build/lib "$lib"
    put_folder allocators/include include
    put_folder docs share/doc/alloclab/docs
    for file in LICENSE *.md; do
        [[ ! -f $file ]] || put "$file" "share/doc/alloclab/$file"
    done
    claim "$lib/pkgconfig/alloclab.pc"
    pkg_config_file "$version" "$lib" > "$root/$lib/pkgconfig/alloclab.pc"
    echo "Installed alloclab $version in ${root:-/}"
}

check_prefix
if [[ $1 == install ]]; then
    check_library_folder
    install_all "$2"
elif [[ -f $manifest ]]; then
    remove_listed_files
    echo "Removed alloclab from ${root:-/}"
else
    echo "alloclab is not installed in ${root:-/}: there is no $manifest_name" >&2
    exit 1
fi
