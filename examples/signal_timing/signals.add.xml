<additional>
    <tlLogic id="A0" type="static" programID="tuned" offset="0">
        <phase duration="{{ side_west }}" state="GGgrrrGGgrrr"/>
        <phase duration="3" state="yyyrrryyyrrr"/>
        <phase duration="{{ cycle - 6 - side_west }}" state="rrrGGgrrrGGg"/>
        <phase duration="3" state="rrryyyrrryyy"/>
    </tlLogic>
    <tlLogic id="B0" type="static" programID="tuned" offset="{{ offset }}">
        <phase duration="{{ side_east }}" state="GGgrrrGGgrrr"/>
        <phase duration="3" state="yyyrrryyyrrr"/>
        <phase duration="{{ cycle - 6 - side_east }}" state="rrrGGgrrrGGg"/>
        <phase duration="3" state="rrryyyrrryyy"/>
    </tlLogic>
</additional>
