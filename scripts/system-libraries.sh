#!/usr/bin/env bash
# Installs missing packages on Debian and Ubuntu, or names them to a user who is not root.
# Without arguments, those that Qt, OpenGL, a virtual screen and Chinese names in figures need.
set -euo pipefail
command -v dpkg-query >/dev/null || exit 0

wanted=("$@")
[ $# -gt 0 ] || wanted=(xvfb xauth libgl1 libegl1 libgl1-mesa-dri libglx-mesa0 libglib2.0-0
  libdbus-1-3 libfontconfig1 fonts-dejavu-core fonts-wqy-microhei libx11-xcb1 libxkbcommon-x11-0
  libxcb-{cursor0,icccm4,image0,keysyms1,randr0,render-util0,shape0,xfixes0})
installed=$(dpkg-query -W -f '${db:Status-Status} ${Package}\n' | sed -n 's/^installed //p')
missing=()
for package in "${wanted[@]}"; do
  grep -qxF -e "$package" -e "${package}t64" <<<"$installed" || missing+=("$package")
done
[ ${#missing[@]} -gt 0 ] || exit 0

if [ "$(id -u)" = 0 ]; then
  apt-get update -qq
  # It waits its turn, since a new machine is often busy with its own updates.
  DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends \
    -o DPkg::Lock::Timeout=600 "${missing[@]}"
else
  echo "Some system packages are missing. Install them with:" >&2
  echo "  sudo apt-get update && sudo apt-get install ${missing[*]}" >&2
  exit 1
fi
