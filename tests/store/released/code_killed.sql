INSERT INTO run VALUES('20261224_183801','2026-12-24T18:38:01.733+00:00','scripted','running',0.0,'{"model":"scripted","model_id":"scripted","eval_type":"openai_api","api_url":"ENDPOINT","eval_batch_size":1,"datasets":["general_code"],"dataset_args":{"general_code":{"dataset_id":"FOLDER/code.jsonl"}},"work_dir":"run","seed":42,"repeats":1}','{"the endpoint''s route":"chat"}','{"bench":"0.1.0","python":"3.11.7","openai":"3.74.1"}','[]');
INSERT INTO benchmark VALUES('general_code',0,'mean','{"code.jsonl":"7acaf79c02bdf81111a6eb39bda65d868c20882f9731c93ee7d72724e859dd92"}','[]',1,NULL);
INSERT INTO problem VALUES(1,'general_code','default','amber',0,1,'Write amber(), which returns the length of its name.','[{"role":"user","content":"Write amber(), which returns the length of its name.\n\nReply with Python code that defines `amber`, in one ```python block."}]','""',NULL,NULL,NULL,'{"tests":"assert amber() == 5\n","names":["amber"],"entry_point":"","stub":"","one_process":false,"cases":[],"checker":""}');
INSERT INTO problem VALUES(2,'general_code','default','birch',1,1,'Write birch(), which returns the length of its name.','[{"role":"user","content":"Write birch(), which returns the length of its name.\n\nReply with Python code that defines `birch`, in one ```python block."}]','""',NULL,NULL,NULL,'{"tests":"assert birch() == 5\n","names":["birch"],"entry_point":"","stub":"","one_process":false,"cases":[],"checker":""}');
INSERT INTO problem VALUES(3,'general_code','default','cedar',2,1,'Write cedar(), which returns the length of its name.','[{"role":"user","content":"Write cedar(), which returns the length of its name.\n\nReply with Python code that defines `cedar`, in one ```python block."}]','""',NULL,NULL,NULL,'{"tests":"assert cedar() == 5\n","names":["cedar"],"entry_point":"","stub":"","one_process":false,"cases":[],"checker":""}');
INSERT INTO problem VALUES(4,'general_code','default','delta',3,1,'Write delta(), which returns the length of its name.','[{"role":"user","content":"Write delta(), which returns the length of its name.\n\nReply with Python code that defines `delta`, in one ```python block."}]','""',NULL,NULL,NULL,'{"tests":"assert delta() == 5\n","names":["delta"],"entry_point":"","stub":"","one_process":false,"cases":[],"checker":""}');
INSERT INTO grading VALUES(1,'general_code','{"metric_list":["acc"],"filters":[],"review_timeout":6,"sandbox_config":{},"extra_params":{}}','{"type":"docker","image":"bench-python:host-8da3f75585e2","image_id":"sha256:0d947eac7be68ddd6c216a349ee2e7e5976320f8e5f7e09b952cdfcbb0768a82","workers":2}','2026-12-24T18:38:01.739+00:00');
INSERT INTO reply VALUES(1,0,2126844207,'2026-12-24T18:38:01.750+00:00',1,NULL,'stop',10,5,0.0029157279998344166,'```python
def amber():
    return 5
```',NULL,NULL,NULL);
INSERT INTO reply VALUES(2,0,237564348,'2026-12-24T18:38:01.753+00:00',1,NULL,'stop',10,5,0.001098049000120227,'```python
def birch():
    return 4
```',NULL,NULL,NULL);
INSERT INTO review VALUES(1,1,0,'correct','{"acc":1.0}','results:c1e4a50a2b495a3016300a0a','def amber():
    return 5
','','{}');
