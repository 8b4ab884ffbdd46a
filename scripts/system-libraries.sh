#!/usr/bin/env bash
# What Qt, OpenGL and a virtual screen need on Debian and Ubuntu. Other systems bring their own.
# With --optional, missing libraries are named but are no error.
set -euo pipefail
command -v dpkg-query >/dev/null || exit 0

wanted=(xvfb xauth libgl1 libegl1 libgl1-mesa-dri libglx-mesa0 libglib2.0-0 libdbus-1-3
  libfontconfig1 fonts-dejavu-core libx11-xcb1 libxkbcommon-x11-0
  libxcb-{cursor0,icccm4,image0,keysyms1,randr0,render-util0,shape0,xfixes0})
installed=$(dpkg-query -W -f '${db:Status-Status} ${Package}\n' | sed -n 's/^installed //p')
missing=()
for package in "${wanted[@]}"; do
  grep -qxF -e "$package" -e "${package}t64" <<<"$installed" || missing+=("$package")
done
[ ${#missing[@]} -gt 0 ] || exit 0

if [ "$(id -u)" = 0 ]; then
  apt-get update -qq
  DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends "${missing[@]}"
else
  echo "The viewer needs system libraries. Install them with:" >&2
  echo "  sudo apt-get update && sudo apt-get install ${missing[*]}" >&2
  [ "${1:-}" = --optional ]
fi
