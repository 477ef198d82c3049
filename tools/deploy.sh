#!/bin/sh
# make deploy. The arguments name the variables on make's command line, and the environment holds their values.
# It sends those and saves nothing: for every other parameter, CloudFormation keeps the value that the stack has.
set -eu

fail() {
  printf '%s\n' "$@" >&2
  exit 2
}

command -v sam >/dev/null || fail "The AWS SAM CLI is not on PATH. Install it, and run this again."

if grep -Eq '^[[:space:]]*"?parameter_overrides' samconfig.toml; then
  fail "samconfig.toml has parameter_overrides, which sam deploy --guided saves. They would undo later changes to the stack." \
    "Delete that setting, and run this again. The stack keeps its present values."
fi

parameters=$(awk '/^[A-Za-z]/ { inside = /^Parameters:/ } inside && /^  [A-Za-z]/ { sub(/:.*/, ""); print $1 }' template.yaml)
given=" $* "

missing=
for name in DfnsOrgId DfnsUsername AllowedPermissionIds AlertEmail; do
  case $given in *" $name "*) ;; *) missing="$missing $name" ;; esac
done

set --
for name in $given; do
  case $name in PATROL_STACK | AWS_*) continue ;; esac
  if ! echo "$parameters" | grep -Fqx -- "$name"; then
    fail "$name is not a parameter of the stack. Letter case counts. The parameters are:" "$parameters"
  fi
  value=$(printenv "$name")
  case $name=$value in
  *[\"\\]*) fail "$name has a quotation mark or a backslash in it. Give the value without them." ;;
  DfnsOrgId= | DfnsUsername= | AllowedPermissionIds=) fail "$name is empty. Give it a value." ;;
  esac
  # Without the quotation marks, sam cuts a value at a space and refuses an empty one.
  set -- "$@" "$name=\"$value\""
done

if [ -n "$missing" ] && ! sam list stack-outputs ${PATROL_STACK:+--stack-name "$PATROL_STACK"} >/dev/null; then
  fail "sam could not read the stack. If it exists, check your AWS credentials, your region and PATROL_STACK." \
    "A first deploy also needs:$missing. For example:" \
    "  make deploy DfnsOrgId=or-... DfnsUsername=patrol@example.com AllowedPermissionIds=pm-... AlertEmail=ops@example.com"
fi

[ $# -eq 0 ] || set -- --parameter-overrides "$@"
sam build
sam deploy ${PATROL_STACK:+--stack-name "$PATROL_STACK"} "$@"
