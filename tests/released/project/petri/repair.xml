<net id="0" netclass="eDSPN" xmlns="http://timenet.tu-ilmenau.de/schema/eDSPN">
  <place id="1" initialMarking="2"><label text="Up"/></place>
  <place id="2" initialMarking="0"><label text="Down"/></place>
  <exponentialTransition id="3" delay="MTTF" serverType="InfiniteServer"><label text="Fail"/></exponentialTransition>
  <deterministicTransition id="4" delay="2"><label text="Mend"/></deterministicTransition>
  <arc id="5" fromNode="1" toNode="3"><inscription text="1"/></arc>
  <arc id="6" fromNode="3" toNode="2"><inscription text="1"/></arc>
  <arc id="7" fromNode="2" toNode="4"><inscription text="1"/></arc>
  <arc id="8" fromNode="4" toNode="1"><inscription text="1"/></arc>
  <definition id="9" name="MTTF" expression="4.0"/>
  <measure id="10" name="available" expression="P{#Up&gt;0};"/>
</net>
