<compressorStations>
  <compressorStation id="boost"><drives><gasTurbine id="t"/></drives></compressorStation>
</compressorStations>
