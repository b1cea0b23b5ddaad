# shellcheck shell=bash
# Bash completion for alloclab. Commands, flags, allocators, workloads and their keys come from the
# --help and `list` of the very command that is being typed. Where nothing is offered, bash
# completes file names. The functions share the variables of _alloclab.

_alloclab_ask() {
    "${program/#\~\//$HOME/}" "$@" 2>/dev/null
}

# Bash also splits words at = and :, which belong to specs; this joins them again.
_alloclab_split_line() {
    local line=${COMP_LINE:0:COMP_POINT}
    read -ra words <<< "$line"
    [[ $line != *[[:space:]] ]] || words+=("")
}

# Offers each line of $2 that completes the word when it follows $1.
_alloclab_offer() {
    local candidate kept=${word%"${word##*["$breaks"]}"}
    while IFS= read -r candidate; do
        [[ $candidate && $1$candidate == "$word"* ]] || continue
        candidate=$1$candidate
        COMPREPLY+=("${candidate#"$kept"}")
        [[ $candidate != *= ]] || compopt -o nospace 2>/dev/null
    done <<< "$2"
}

# Completes a spec that follows $1, from the parts of `list` whose headings match $2.
_alloclab_offer_spec() {
    local spec=${word#"$1"}
    if [[ $spec == *:* ]]; then
        _alloclab_offer "${word%:*}:" "$(_alloclab_ask list "${spec%%:*}" |
            sed -nE 's/^      (preset=[^ ]+|[^ =]+=).*/\1/p')"
    else
        _alloclab_offer "$1" "$(_alloclab_ask list |
            sed -nE "/^($2)/,/^\$/s/^  ([a-z][^ ]*).*/\\1/p")"
    fi
}

# Completes what follows $1 as a value that --help calls $2 and describes as $3.
_alloclab_offer_value() {
    local lead=$1
    [[ $word != *,* ]] || lead=${word%,*},
    if [[ $2 == SPEC* ]]; then
        _alloclab_offer_spec "$lead" 'Backends|Peers|Collectors'
    elif [[ $2 == *'|'* ]]; then
        _alloclab_offer "$1" "${2//|/$'\n'}"
    elif [[ $3 =~ ^any\ of\ ([^ ]+) ]]; then
        _alloclab_offer "$lead" "${BASH_REMATCH[1]//,/$'\n'}"
    fi
}

# Fails unless the flag $1 takes a value. If it does, completes that after $2.
_alloclab_offer_for_flag() {
    local line pattern='^  ((-.), |    )(--[^ ]+) ([^ ]+) *(.*)'
    while IFS= read -r line; do
        [[ $1 && $line =~ $pattern ]] || continue
        [[ $1 == "${BASH_REMATCH[2]}" || $1 == "${BASH_REMATCH[3]}" ]] || continue
        _alloclab_offer_value "$2" "${BASH_REMATCH[4]}" "${BASH_REMATCH[5]}"
        return 0
    done <<< "$help"
    return 1
}

_alloclab_offer_operand() {
    if [[ ${words[1]} == list ]]; then
        _alloclab_offer_spec "" '[A-Z]'
    elif [[ ${help%%$'\n'*} == *WORKLOAD* ]]; then
        _alloclab_offer_spec "" Workloads
        if ((${#COMPREPLY[@]})) && [[ $word != *:* ]]; then
            compopt -o filenames 2>/dev/null
            _alloclab_offer "" "$(compgen -f -- "$word")"
        fi
    fi
}

_alloclab_offer_argument() {
    local help
    help=$(_alloclab_ask help "${words[1]}")
    if [[ $word == --*=* ]]; then
        _alloclab_offer_for_flag "${word%%=*}" "${word%%=*}="
    elif _alloclab_offer_for_flag "${words[-2]}" ""; then
        return
    elif [[ $word == -* ]]; then
        _alloclab_offer "" "$(sed -nE '/^Options:/,/^$/s/^  (-., |    )(--[^ ]+).*/\2/p' <<< "$help")"
    else
        _alloclab_offer_operand
    fi
}

_alloclab() {
    local program=$1 words word breaks=${COMP_WORDBREAKS//[^=:]/}
    COMPREPLY=()
    _alloclab_split_line
    word=${words[-1]}
    if [[ ${#words[@]} -eq 2 || ${words[1]} == help ]]; then
        _alloclab_offer "" "$(_alloclab_ask --help |
            sed -nE '/^Commands:/,/^$/s/^  ([^ ]+).*/\1/p')"$'\nhelp\n--help\n--version'
    elif [[ ${words[-2]} == -- ]]; then
        [[ $word == */* ]] || _alloclab_offer "" "$(compgen -c -- "$word")"
    elif [[ " ${words[*]}" != *" -- "* ]]; then
        _alloclab_offer_argument
    fi
    return 0
}

complete -o default -F _alloclab alloclab
