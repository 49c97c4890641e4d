# Writes its input back in every format that an output can be read from.
x=$(cat command/case.inp)
printf 'time,force\n0,1\n1,%s\n2,%s\n' "$x" "$(cat offset.txt)" > forces.csv
printf '{"forces": {"drag": %s}}' "$x" > result.json
printf '<trips><trip loss="%s"/><trip loss="%s"/></trips>' "$x" "$GAIN" > trips.xml
echo "max stress = $1"
