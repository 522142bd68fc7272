// Starts the parts of the page. Each listens for events in the order given here.

import { startAircraft } from "./aircraft.js";
import { startAlarms } from "./alarms.js";
import { startCamera } from "./camera.js";
import { startDrawings } from "./drawings.js";
import { startEditor } from "./editor.js";
import { startHealth } from "./health.js";
import { startKeys } from "./keys.js";
import { startLive } from "./live.js";
import { startMap } from "./map.js";
import { startMosaic } from "./mosaic.js";
import { startPanels } from "./panels.js";
import { startRecord } from "./record.js";
import { startStrips } from "./strips.js";
import { startTone } from "./tone.js";
import { startWaterfalls } from "./waterfalls.js";

startLive();
startRecord();
startAlarms();
startHealth();
startPanels();
startMap();
startMosaic();
startAircraft();
startWaterfalls();
startTone();
startCamera();
startStrips();
startDrawings();
startEditor();
startKeys();
