# An analysis driver that answers with its first two variables.
awk 'NR == 2 { print $1, "area" } NR == 3 { print $1, "stress" }' "$1" > "$2"
