# Fails in another way at each of 1, 2 and 3.
case $1 in
    1) echo "no licence" >&2; exit 3 ;;
    2) sleep 600 ;;
    3) echo nan ;;
    *) echo "$1" ;;
esac
