<routes>
    <vType id="car" sigma="0.5"/>
    <flow id="main" type="car" from="left0A0" to="A0right0" end="60" period="exp(0.2)"/>
    <flow id="side" type="car" from="top0A0" to="A0bottom0" end="60" period="exp(0.1)"/>
</routes>
