<routes>
    <!-- Twenty minutes of random arrivals; the rates are cars a second. -->
    <flow id="eastbound" from="left0A0" to="B0right0" end="1200" period="exp(0.17)" departSpeed="max"/>
    <flow id="westbound" from="right0B0" to="A0left0" end="1200" period="exp(0.11)" departSpeed="max"/>
    <flow id="west_down" from="top0A0" to="A0bottom0" end="1200" period="exp(0.04)" departSpeed="max"/>
    <flow id="west_up" from="bottom0A0" to="A0top0" end="1200" period="exp(0.03)" departSpeed="max"/>
    <flow id="east_down" from="top1B0" to="B0bottom1" end="1200" period="exp(0.08)" departSpeed="max"/>
    <flow id="east_up" from="bottom1B0" to="B0top1" end="1200" period="exp(0.06)" departSpeed="max"/>
</routes>
