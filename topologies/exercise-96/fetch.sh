#!/bin/sh
# Fetches 16 kB of orders from headquarters, and checks every byte of them. The script
# exits with 0 only after a whole file. Its app is then started again, and waits for about two minutes.

cd "$HOPLAB_DIR" || exit

print_age() {
  echo "the orders are $(($(busybox date +%s) - $(busybox cat fetched-at))) s old"
}

if [ -e fetched-at ]; then
  busybox sleep 110
else
  busybox date +%s >fetched-at
  # The commanders take turns.
  busybox sleep $((HOPLAB_INDEX % 4 * 30))
fi
until busybox timeout 60 busybox wget -q -O orders http://hq:8000/orders &&
  busybox seq 1000000 1001999 | busybox cmp -s - orders; do
  print_age
  busybox sleep 20
done
print_age
echo 'the orders arrived whole'
busybox date +%s >fetched-at
