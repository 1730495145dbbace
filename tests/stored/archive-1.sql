-- An archive index of version 1, of archive-1/, channels-1.nc and array-1.nc. Never edit it.
PRAGMA application_id = 1937260873;
PRAGMA user_version = 1;
BEGIN TRANSACTION;
CREATE TABLE channels (
    channel INTEGER PRIMARY KEY, id TEXT NOT NULL, rate TEXT NOT NULL, slot TEXT NOT NULL,
    facts TEXT NOT NULL, width INTEGER NOT NULL, UNIQUE (id, rate, slot, facts, width));
INSERT INTO "channels" VALUES(1,'XX.M..HHZ','100','0','{}',0);
INSERT INTO "channels" VALUES(2,'netcdf-3','3','"4eaa56c94549da96"','{"units": "1/s"}',3);
INSERT INTO "channels" VALUES(3,'XX.A..HHZ','100','0','{"gain": 630000000.0, "units": "m/s", "loc": {"$value": ["GeoLoc", {"lat": 46.2, "lon": -122.19, "el": 2116.0, "dep": null, "az": null, "inc": 0.0, "datum": ""}]}, "resp": {"$value": ["PZResp", {"a0": 2.0, "f0": 1.0, "p": {"$tuple": [{"$complex": "(-4.4+4.4j)"}, {"$complex": "(-4.4-4.4j)"}]}, "z": {"$tuple": [{"$complex": "0j"}, {"$complex": "0j"}]}}]}}',0);
INSERT INTO "channels" VALUES(4,'XX.B..HHZ','3','0','{}',0);
INSERT INTO "channels" VALUES(5,'XX.A..HHZ','9999/100','0','{}',0);
INSERT INTO "channels" VALUES(6,'XX.C..LKO','0','0','{}',0);
INSERT INTO "channels" VALUES(7,'XX.D..LOG','0','0','{}',0);
INSERT INTO "channels" VALUES(8,'XX.S..HHZ','100','0','{"gain": 2.5, "loc": {"$value": ["GeoLoc", {"lat": 46.0, "lon": null, "el": null, "dep": null, "az": null, "inc": null, "datum": ""}]}}',0);
CREATE TABLE files (
    file INTEGER PRIMARY KEY, path BLOB NOT NULL UNIQUE,
    bytes INTEGER NOT NULL, modified INTEGER NOT NULL, changed INTEGER NOT NULL, crc INTEGER,
    errors TEXT, warnings TEXT);
INSERT INTO "files" VALUES(1,X'323032342F6D2E6D73656564',512,1797636946779462577,1797636946839419183,418438541,NULL,NULL);
INSERT INTO "files" VALUES(2,X'61727261792D312E6E63',15317,1797636946840171554,1797636946840171554,2487081441,NULL,NULL);
INSERT INTO "files" VALUES(3,X'6368616E6E656C732D312E6E63',28995,1797636946839916485,1797636946839916485,2028686281,NULL,NULL);
INSERT INTO "files" VALUES(4,X'6E6F7465732E747874',84,1797636946833648199,1797636946839694048,NULL,'["/data/notes.txt: byte 0: the format is not recognised. If you know it, pass it as format=."]',NULL);
INSERT INTO "files" VALUES(5,X'732E7361632E677A',128,1797636946833540047,1797636946839025554,3638347687,NULL,NULL);
CREATE TABLE members (
    member INTEGER PRIMARY KEY, file INTEGER NOT NULL REFERENCES files ON DELETE CASCADE,
    format TEXT NOT NULL, source TEXT NOT NULL);
INSERT INTO "members" VALUES(1,1,'mseed','["2024/m.mseed", [], [512, 1797636946779462577, 3441627819]]');
INSERT INTO "members" VALUES(2,2,'netcdf','["array-1.nc", [], [15317, 1797636946840171554, 1346926325]]');
INSERT INTO "members" VALUES(3,3,'netcdf','["channels-1.nc", [], [28995, 1797636946839916485, 118714394]]');
INSERT INTO "members" VALUES(4,5,'sac','["s.sac", [["gzip", 0]], [128, 1797636946833540047, 1423799695]]');
CREATE TABLE segments (
    member INTEGER NOT NULL REFERENCES members ON DELETE CASCADE, number INTEGER NOT NULL,
    channel INTEGER NOT NULL REFERENCES channels, start INTEGER NOT NULL, stop INTEGER NOT NULL,
    size INTEGER NOT NULL, early INTEGER NOT NULL, late INTEGER NOT NULL, dtype TEXT NOT NULL,
    times TEXT, attrs TEXT, PRIMARY KEY (member, number));
INSERT INTO "segments" VALUES(1,0,1,1709251200000000000,1709251201000000000,100,0,0,'int32',NULL,NULL);
INSERT INTO "segments" VALUES(1,1,1,1709251202000000000,1709251202500000000,50,0,0,'int32',NULL,NULL);
INSERT INTO "segments" VALUES(2,0,2,1709251200000000000,1709251276333333333,120,0,0,'int16','[[1709251200000000000, 1709251260000000000], [70, 50], [1, 1]]',NULL);
INSERT INTO "segments" VALUES(3,0,3,1709251200000000000,1709251211993000000,500,0,0,'int32','[[1709251200000000000, 1709251210003000000], [300, 200], [0, 0]]','{"id": "XX.A..HHZ", "name": "Vault", "fs": 100.0, "src": "synthetic", "misc": {"text": "\u00e9 <&>", "array": {"$array": ["<i2", [3], "AAABAAIA"]}, "when": {"$array": ["<M8[ns]", null, "AADpD+l6uBc="]}, "none": null, "nested": {"tuple": {"$tuple": [1, {"$complex": "2.5j"}]}, "bytes": {"$bytes": "AP8="}}, "nan": {"$float": "nan"}}, "notes": ["a note"]}');
INSERT INTO "segments" VALUES(3,1,4,1709251200333333333,1709251269666666667,239,0,0,'float32','[[1709251200333333333, 1709251240000000000], [149, 90], [2, 1]]','{"id": "XX.B..HHZ", "name": "", "fs": 3.0, "src": "", "misc": {}, "notes": []}');
INSERT INTO "segments" VALUES(3,2,5,1709251200000000001,1709251201190119013,120,0,0,'float64','[[1709251200000000001], [120], [4999]]','{"id": "XX.A..HHZ", "name": "", "fs": 99.99, "src": "", "misc": {}, "notes": []}');
INSERT INTO "segments" VALUES(3,3,6,1709251200000000000,1709251207250000000,3,0,0,'float64','{"$array": ["<i8", [3], "AADpD+l6uBcAyoNL6Xq4F4A4C8DqergX"]}','{"id": "XX.C..LKO", "name": "", "fs": 0.0, "src": "", "misc": {}, "notes": []}');
INSERT INTO "segments" VALUES(3,4,7,0,0,0,0,0,'float64','{"$array": ["<i8", [0], ""]}','{"id": "XX.D..LOG", "name": "", "fs": 0.0, "src": "", "misc": {}, "notes": []}');
INSERT INTO "segments" VALUES(4,0,8,1709251200000000000,1709251200030000000,3,0,0,'float32',NULL,NULL);
CREATE TABLE settings (name TEXT PRIMARY KEY, value TEXT NOT NULL);
INSERT INTO "settings" VALUES('reader','{"format": null, "options": {}}');
INSERT INTO "settings" VALUES('side_files','[]');
INSERT INTO "settings" VALUES('release','"0.1.0"');
INSERT INTO "settings" VALUES('complete','true');
CREATE INDEX members_by_file ON members (file);
CREATE INDEX segments_by_time ON segments (channel, start, stop, size, early, late)
;
COMMIT;
