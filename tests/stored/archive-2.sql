-- An archive index of version 2, of archive-1/. Never edit it.
PRAGMA application_id = 1937260873;
PRAGMA user_version = 2;
BEGIN TRANSACTION;
CREATE TABLE channels (
    channel INTEGER PRIMARY KEY, id TEXT NOT NULL, rate TEXT NOT NULL, slot TEXT NOT NULL,
    facts TEXT NOT NULL, width INTEGER NOT NULL, UNIQUE (id, rate, slot, facts, width));
INSERT INTO "channels" VALUES(1,'XX.M..HHZ','100','0','{}',0);
INSERT INTO "channels" VALUES(2,'XX.S..HHZ','100','0','{"gain": 2.5, "loc": {"$value": ["GeoLoc", {"lat": 46.0, "lon": null, "el": null, "dep": null, "az": null, "inc": null, "datum": ""}]}}',0);
CREATE TABLE files (
    file INTEGER PRIMARY KEY, path BLOB NOT NULL UNIQUE,
    bytes INTEGER NOT NULL, modified INTEGER NOT NULL, changed INTEGER NOT NULL, crc INTEGER,
    errors TEXT, warnings TEXT);
INSERT INTO "files" VALUES(1,X'323032342F6D2E6D73656564',512,1797718745404611880,1797719866260653997,418438541,NULL,NULL);
INSERT INTO "files" VALUES(2,X'6E6F7465732E747874',84,1797718745404611880,1797719866274138929,NULL,'["/data/notes.txt: byte 0: the format is not recognised. If you know it, pass it as format=."]',NULL);
INSERT INTO "files" VALUES(3,X'732E7361632E677A',128,1797718745404611880,1797719866260474561,3638347687,NULL,NULL);
CREATE TABLE members (
    member INTEGER PRIMARY KEY, file INTEGER NOT NULL REFERENCES files ON DELETE CASCADE,
    format TEXT NOT NULL, source TEXT NOT NULL);
INSERT INTO "members" VALUES(1,1,'mseed','["2024/m.mseed", [], [512, 1797718745404611880, 3441627819]]');
INSERT INTO "members" VALUES(2,3,'sac','["s.sac", [["gzip", 0]], [128, 1797718745404611880, 1423799695]]');
CREATE TABLE segments (
    member INTEGER NOT NULL REFERENCES members ON DELETE CASCADE, number INTEGER NOT NULL,
    channel INTEGER NOT NULL REFERENCES channels, start INTEGER NOT NULL, stop INTEGER NOT NULL,
    size INTEGER NOT NULL, early INTEGER NOT NULL, late INTEGER NOT NULL, dtype TEXT NOT NULL,
    times TEXT, attrs TEXT, PRIMARY KEY (member, number));
INSERT INTO "segments" VALUES(1,0,1,1709251200000000000,1709251201000000000,100,0,0,'int32',NULL,'{"misc": {"mseed": {"$spans": [[1709251200000000000], [1709251201000000000], [0], [{"quality": "D"}]]}}}');
INSERT INTO "segments" VALUES(1,1,1,1709251202000000000,1709251202500000000,50,0,0,'int32',NULL,'{"misc": {"mseed": {"$spans": [[1709251202000000000], [1709251202500000000], [0], [{"quality": "D"}]]}}}');
INSERT INTO "segments" VALUES(2,0,2,1709251200000000000,1709251200030000000,3,0,0,'float32',NULL,'{"misc": {"sac": {"$spans": [[1709251200000000000], [1709251200030000000], [0], [{"delta": 0.009999999776482582, "scale": 2.5, "b": 0.0, "stla": 46.0, "nzyear": 2024, "nzjday": 61, "nzhour": 0, "nzmin": 0, "nzsec": 0, "nzmsec": 0, "nvhdr": 6, "iztype": 9, "lovrok": 1, "lcalda": 1}]]}}}');
CREATE TABLE settings (name TEXT PRIMARY KEY, value TEXT NOT NULL);
INSERT INTO "settings" VALUES('reader','{"format": null, "options": {}}');
INSERT INTO "settings" VALUES('side_files','[]');
INSERT INTO "settings" VALUES('release','"0.1.0"');
INSERT INTO "settings" VALUES('complete','true');
CREATE INDEX members_by_file ON members (file);
CREATE INDEX segments_by_time ON segments (channel, start, stop, size, early, late)
;
COMMIT;
